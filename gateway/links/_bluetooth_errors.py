"""What bleak, BlueZ and D-Bus raise, as the cause and what to do about it."""

from gateway.model._errors import describe

_NO_BLEAK = "Bluetooth LE needs the bleak package; in Vitalgate's folder, run pip install '.[ble]'"
_NO_ADAPTER = "no Bluetooth adapter; plug one in, and check that `bluetoothctl list` shows it"
_NO_BUS = (
    "no D-Bus system bus, which Bluetooth needs; start dbus and bluetooth, or in a container "
    "mount the host's /run/dbus"
)
_NO_BLUEZ = "BlueZ is not running; install bluez, and run `sudo systemctl enable --now bluetooth`"
_OFF = "the Bluetooth adapter is off; run `rfkill unblock bluetooth` and `bluetoothctl power on`"
_DENIED = "permission to use Bluetooth is denied; add the gateway's user to the group bluetooth"
_BUSY = "the Bluetooth adapter is busy; if it stays so, run `sudo systemctl restart bluetooth`"

# By the names in bleak's BleakBluetoothNotAvailableReason.
_UNAVAILABLE = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": "the adapter cannot connect by Bluetooth LE; use one for 4.0 or later",
    "POWERED_OFF": _OFF,
    "DENIED_BY_USER": _DENIED,
    "DENIED_BY_SYSTEM": _DENIED,
    "DENIED_BY_UNKNOWN": _DENIED,
}
# By how the name of a D-Bus error begins.
_DBUS = {
    "org.freedesktop.DBus.Error.ServiceUnknown": _NO_BLUEZ,
    "org.freedesktop.DBus.Error.NameHasNoOwner": _NO_BLUEZ,
    "org.freedesktop.DBus.Error.Spawn": _NO_BLUEZ,
    "org.freedesktop.systemd1.": _NO_BLUEZ,
    "org.freedesktop.DBus.Error.AccessDenied": _DENIED,
    "org.bluez.Error.NotReady": _OFF,
    "org.bluez.Error.InProgress": _BUSY,
}
_DBUS_REFUSALS = ("org.bluez.Error.NotPermitted", "org.bluez.Error.NotSupported")
# ATT: insufficient authentication, authorization, encryption key size and encryption.
_UNPAIRED_CODES = (0x05, 0x08, 0x0C, 0x0F)


class Refused(OSError):
    """The device answered, and said no."""


class Unpaired(Refused):
    """It would say yes to a host that it has paired with."""


def explained(error: BaseException) -> OSError:
    if isinstance(error, ImportError):
        return OSError(_NO_BLEAK)
    if isinstance(error, PermissionError):
        return OSError(_DENIED)
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        return OSError(_NO_BUS)

    from bleak import exc

    text = describe(error)
    if isinstance(error, exc.BleakBluetoothNotAvailableError):
        return OSError(_UNAVAILABLE.get(error.reason.name, error.args[0]))
    if isinstance(error, exc.BleakGATTProtocolError):
        return (Unpaired if error.args[0] in _UNPAIRED_CODES else Refused)(error.args[-1])
    if isinstance(error, exc.BleakDBusError):
        if error.dbus_error in _DBUS_REFUSALS:
            return (Unpaired if "Not paired" in text else Refused)(text)
        name = error.dbus_error
        return OSError(next((_DBUS[start] for start in _DBUS if name.startswith(start)), text))
    if text.startswith("adapter '"):
        return OSError(f"Bluetooth {text}; plug it in, or see its name in /sys/class/bluetooth")
    return OSError(text)
