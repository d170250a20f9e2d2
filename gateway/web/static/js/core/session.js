// Who is signed in. The token is exchanged for a cookie that scripts cannot read, and not kept.

import { get, post, remove } from "./api.js";

export const session = { authentication: false, user: null };

export const isOperator = () => session.user?.role === "operator";

/** True if the gateway will let this browser in. */
export async function checkSession() {
  try {
    Object.assign(session, await get("session"));
  } catch (error) {
    if (error.status !== 401) throw error;
    Object.assign(session, { authentication: true, user: null });
  }
  return !session.authentication || session.user !== null;
}

export const signIn = (token) => post("session", { token });

export async function signOut() {
  await remove("session");
  location.reload();
}
