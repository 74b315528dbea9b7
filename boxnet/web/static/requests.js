// Asking the daemon. Paths are relative, so that the page works under a reverse proxy's prefix.

// Rejects if there is no answer in time. `read` takes the body within the same limit.
export async function ask(path, read, { seconds = 8, ...options } = {}) {
  const control = new AbortController();
  const timer = setTimeout(() => control.abort(), 1000 * seconds);
  try {
    return await read(await fetch(path, { ...options, signal: control.signal }));
  } finally {
    clearTimeout(timer);
  }
}

export async function readJson(response) {
  if (response.ok) return response.json();
  throw Object.assign(new Error(await response.text()), { status: response.status });
}

// Runs `work` now and again after each pause, never twice at once, and not in a hidden tab.
export function repeat(work, pauseSeconds) {
  async function step() {
    try {
      await work();
    } finally {
      setTimeout(whenVisible, 1000 * pauseSeconds());
    }
  }
  function whenVisible() {
    if (!document.hidden) step();
    else document.addEventListener("visibilitychange", whenVisible, { once: true });
  }
  step();
}
