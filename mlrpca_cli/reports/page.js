"use strict";

// After Back, the keyboard goes on from the link that was followed.
addEventListener("click", ({ target }) => {
  const link = target.closest("a");
  if (link) history.replaceState({ link: [...document.links].indexOf(link) }, "");
});
for (const kind of ["pageshow", "popstate"]) {
  addEventListener(kind, () => document.links[history.state?.link]?.focus({ preventScroll: true }));
}

// A click on an event's picture plays its clip there, in place of the one that played before.
let stop = () => {};
const unplayable = Object.assign(document.createElement("p"), {
  className: "warning",
  role: "alert",
  textContent: "This browser cannot play the clip; open its file in a video player.",
});
addEventListener("click", (click) => {
  const link = click.target.closest("a.play");
  if (!link || click.ctrlKey || click.metaKey || click.shiftKey || click.altKey) return;
  click.preventDefault();
  stop();
  const video = document.createElement("video");
  Object.assign(video, { src: link.href, controls: true, autoplay: true, playsInline: true });
  stop = () => {
    video.onerror = null;
    video.remove();
    link.hidden = false;
  };
  video.onerror = () => {
    stop();
    link.parentNode.append(unplayable);
    link.focus();
  };
  // A browser that lacks the video's codec may play the sound alone, and report no error.
  video.onloadedmetadata = () => video.videoWidth || video.onerror?.();
  video.onended = () => (video.currentTime = Number(link.hash.slice("#t=".length)));
  link.after(video);
  link.hidden = true;
  video.focus();
});

// Videos without a poster show their first frame, once they are unfolded.
for (const details of document.querySelectorAll("details")) {
  details.ontoggle = () => {
    for (const video of details.querySelectorAll("video:not([poster])")) video.preload = "metadata";
  };
}
