// The part of a map that is in view, and the buttons and gestures that change it.
"use strict";

const CLOSEST = 256; // times: the positions of lines have digits enough for this
const DRAG = 4; // pixels: a pointer that moves less has clicked

class Zoom {
  // `focus` gives the position on which the buttons close in.
  constructor(frame, focus, redraw) {
    Object.assign(this, { frame, redraw });
    const step = (factor) => () => {
      const middle = factor > 1 ? focus() : null;
      this.scale(factor, middle && this.shows(middle) ? middle : this.position([0.5, 0.5]), [0.5, 0.5]);
    };
    this.buttons = [
      button("zoom-in", step(2), "+"),
      button("zoom-out", step(0.5), "−"),
      button("zoom-whole", step(1 / CLOSEST), "whole"),
    ];
    ["Zoom in", "Zoom out", "Show the whole map"].forEach((title, k) => {
      Object.assign(this.buttons[k], { title, ariaLabel: title });
    });
    frame.addEventListener("wheel", (event) => this.turn(event), { passive: false });
    frame.addEventListener("pointerdown", (event) => this.grab(event));
    frame.addEventListener("pointermove", (event) => this.drag(event));
    this.reset();
  }

  // `margin` is what is never shown at the ends of each axis.
  reset(isStrip = false, margin = [0, 0]) {
    Object.assign(this, { isStrip, margin });
    this.set(1, [0, 0], [0, 0]);
  }

  // Magnified `level` times, with this position at this share of the frame if the map reaches far enough.
  set(level, position, share) {
    const { margin } = this;
    this.level = clamp(level, 1, CLOSEST);
    this.size = margin.map((own, k) => (1 - 2 * own) / (k && this.isStrip ? 1 : this.level));
    this.corner = this.size.map((side, k) => clamp(position[k] - share[k] * side, margin[k], 1 - margin[k] - side));
    this.buttons.forEach((own, k) => (own.disabled = this.level === (k ? 1 : CLOSEST)));
    this.frame.classList.toggle("zoomed", this.level > 1);
  }

  // A share is a place in the frame, from its lower left corner, and a position is one on the whole map.
  shareAt({ clientX, clientY }) {
    const { left, bottom, width, height } = this.frame.getBoundingClientRect();
    return [(clientX - left) / width, (bottom - clientY) / height];
  }

  position(share) {
    return share.map((own, k) => this.corner[k] + own * this.size[k]);
  }

  share(position) {
    return position.map((own, k) => (own - this.corner[k]) / this.size[k]);
  }

  shows(position, slack = 1e-3) {
    return this.share(position).every((own) => Math.abs(own - 0.5) <= 0.5 + slack);
  }

  scale(factor, position, share) {
    this.set(this.level * factor, position, share);
    this.redraw();
  }

  // A pinch on a trackpad arrives as the wheel with Ctrl. The wheel alone scrolls the page.
  turn(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const share = this.shareAt(event);
    this.scale(Math.exp(-clamp(event.deltaY, -40, 40) / 100), this.position(share), share);
  }

  grab(event) {
    this.held = { event, position: this.position(this.shareAt(event)) };
    this.hasDragged = false;
    if (this.level > 1) this.frame.setPointerCapture(event.pointerId);
  }

  drag(event) {
    if (!this.frame.hasPointerCapture(event.pointerId)) return;
    const { clientX, clientY } = this.held.event;
    this.hasDragged ||= Math.hypot(event.clientX - clientX, event.clientY - clientY) > DRAG;
    if (this.hasDragged) this.scale(1, this.held.position, this.shareAt(event));
  }
}
