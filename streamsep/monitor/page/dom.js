// Changes to the page that leave alone what is already right, so that the focus and a selection stay.

export const element = (id) => document.getElementById(id);

export function html(name, className, textContent = "") {
  return Object.assign(document.createElement(name), { className, textContent });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Gives `parent` one child for each of `keys`, in their order. Only a new key is given to `make`.
export function arrange(parent, keys, make) {
  const wanted = new Set(keys);
  for (const child of [...parent.children]) if (!wanted.has(child.key)) child.remove();
  const children = new Map([...parent.children].map((child) => [child.key, child]));
  let next = parent.firstElementChild;
  for (const key of wanted) {
    const child = children.get(key) ?? Object.assign(make(key), { key });
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  return [...parent.children];
}
