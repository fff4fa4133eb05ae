// The explorer's picture. A click is sent as shares of its width and height, from the lower left.
function render({ model, el }) {
  const image = document.createElement("img");
  image.alt = "Basin map. Click to follow a trajectory.";
  image.draggable = false;
  Object.assign(image.style, { width: "740px", maxWidth: "100%", cursor: "crosshair" });
  const update = () => (image.src = `data:image/png;base64,${model.get("png")}`);
  image.addEventListener("click", (event) => {
    const { left, bottom, width, height } = image.getBoundingClientRect();
    model.send({ x: (event.clientX - left) / width, y: (bottom - event.clientY) / height });
  });
  model.on("change:png", update);
  update();
  el.append(image);
  return () => model.off("change:png", update);
}

export default { render };
