// What is clipped or overlaps: the page itself, and each label of each figure.
() => {
  const faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const frame of document.querySelectorAll(".scroll")) {
    if (frame.scrollWidth > frame.clientWidth + 1) faults.push(`${frame.parentNode.id} is too wide`);
  }
  for (const svg of document.querySelectorAll("svg")) {
    const frame = svg.getBoundingClientRect();
    if (!frame.width) continue;
    const figure = svg.closest("figure").id;
    const labels = [...svg.querySelectorAll("text")].map((text) => [
      text.textContent,
      text.getBoundingClientRect(),
    ]);
    labels.forEach(([words, a], i) => {
      const margin = Math.min(
        a.left - frame.left, frame.right - a.right, a.top - frame.top, frame.bottom - a.bottom,
      );
      if (margin < -0.5 || words.endsWith("…")) faults.push(`${figure}: '${words}' is clipped`);
      for (const [others, b] of labels.slice(i + 1)) {
        const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
        const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
        if (across > 0.5 && down > 1) faults.push(`${figure}: '${words}' meets '${others}'`);
      }
    });
  }
  return faults;
}
