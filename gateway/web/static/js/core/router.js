// Addresses like #/device/ID/trends?span=1h. They never hold a patient's name or identifier.

export function link(parts, query) {
  const path = parts.map(encodeURIComponent).join("/");
  return `#/${path}${query ? `?${new URLSearchParams(query)}` : ""}`;
}

export function go(parts, query) {
  location.hash = link(parts, query);
}

export function currentRoute() {
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const query = new URLSearchParams(search);
  try {
    return { parts: path.split("/").map(decodeURIComponent), query };
  } catch {
    return { parts: [path], query };
  }
}
