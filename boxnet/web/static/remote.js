// A TV's remote control: knowing its Back key, and moving the focus with its arrows.

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const BACK_KEYS = ["Escape", "Backspace", "BrowserBack", "GoBack"];
const BACK_CODES = [461, 10009]; // on LG and Samsung sets, which give the key no name
const CHOSEN_CHIP = ".chip[aria-pressed=true]";
const ENCLOSURES = "dialog, [role=dialog], [role=menu]"; // which the focus does not leave

export function isBackKey(event) {
  const isTyping = event.key === "Backspace" && event.target.matches("input:not([type=range])");
  return !isTyping && (BACK_KEYS.includes(event.key) || BACK_CODES.includes(event.keyCode));
}

export function followArrowKeys() {
  document.addEventListener("keydown", (event) => {
    const direction = DIRECTIONS[event.key];
    const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
    if (!direction || modified || event.defaultPrevented) return;
    const from = document.activeElement;
    if (movesCaret(from, direction)) return;

    const scope = from.closest(ENCLOSURES) ?? document.fullscreenElement ?? document;
    // From shelf to shelf, the buttons between them are passed over.
    const browsing = from.matches(".card") && event.key === "ArrowDown";
    const selector = browsing ? ".card" : "a[href], button, input, select";
    const choices = [...scope.querySelectorAll(selector)].filter(isUsable);
    const to = choices.includes(from)
      ? nearest(from, choices, direction)
      : (choices.find((choice) => choice.matches(".card, #play, .primary")) ?? choices[0]);
    // With nowhere to go the browser scrolls, which brings text below into view.
    if (!to && scope === document) return;
    event.preventDefault();
    to?.focus({ preventScroll: true });
    to?.scrollIntoView({ block: "nearest", inline: "nearest" });
  });
}

const isUsable = (element) => !element.disabled && element.getClientRects().length > 0;

function movesCaret(element, [x]) {
  if (!x || !element.matches("input:not([type=range], [type=checkbox], [type=radio])")) return false;
  if (element.selectionStart === null) return true; // a time or a number, whose caret is hidden
  return x < 0 ? element.selectionEnd > 0 : element.selectionStart < element.value.length;
}

// Left and right stay in the row. Up and down go to the next row, so that none is skipped.
function nearest(from, choices, [x, y]) {
  const here = from.getBoundingClientRect();
  const ahead = [];
  for (const choice of choices) {
    const box = choice.getBoundingClientRect();
    const sameRow = box.top < here.bottom - 1 && box.bottom > here.top + 1;
    const along = x ? x * (box.left - here.left) : y * (box.top - here.top);
    if (along > 0 && sameRow === Boolean(x)) ahead.push({ choice, box, along });
  }
  const first = least(ahead, (one) => one.along);
  if (x || !first) return first?.choice;
  const row = ahead.filter(({ box }) => box.top < first.box.bottom && box.bottom > first.box.top);
  const { choice } = least(row, ({ box }) => Math.abs(box.left - here.left));
  // A set of chips is entered at the one that is chosen.
  const isChosen = (one) => one.parentElement === choice.parentElement && one.matches(CHOSEN_CHIP);
  return row.map((one) => one.choice).find(isChosen) ?? choice;
}

const least = (items, cost) =>
  items.reduce((best, item) => (cost(item) < cost(best) ? item : best), items[0]);
