import { fill, h } from "../core/dom.js";
import { connect } from "../core/live.js";
import { checkSession, signIn } from "../core/session.js";
import { textField } from "../parts/dialog.js";
import { callout, failure } from "../parts/widgets.js";

export function signInScreen() {
  const token = textField("Access token", { type: "password", required: true });
  const problem = h("div", { role: "alert" });
  const ended = callout("warn", "lock", "Your session has ended.");
  const submit = h("button.button.primary", "Sign in");
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await signIn(token.read() ?? "");
      if (!(await checkSession())) throw new Error("the browser did not keep the sign-in cookie");
      token.input.value = "";
      fill(problem);
      await connect();
    } catch (error) {
      fill(problem, failure(error));
      token.input.select();
    }
    submit.disabled = false;
  };
  const form = h(
    "form.card.stack",
    { onsubmit },
    h("img", { src: "icon.svg", alt: "" }),
    h("h1", "Sign in to Vitalgate"),
    ended,
    token.element,
    problem,
    submit,
    h("p.quiet", "Whoever runs this gateway makes tokens with ", h("code", "vitalgate token create"), "."),
  );
  const element = h("div.sign-in", { hidden: true, role: "main" }, form);
  const show = (isShown, hasEnded) => {
    if (element.hidden !== isShown) return;
    element.hidden = !isShown;
    ended.hidden = !hasEnded;
    document.body.classList.toggle("signing-in", isShown);
    if (isShown) token.input.focus();
  };
  return { element, show };
}
