/** The chat page. It is a module, so that serving it needs no permission to read files. */
export const PAGE: string = /* html */ `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Netrole</title>
<link rel="icon" href="data:,">
<style>
  :root {
    color-scheme: light dark;
    --page: light-dark(#f3f4f7, #101218);
    --card: light-dark(#fff, #1a1d26);
    --line: light-dark(#e1e4ea, #2b303d);
    --muted: light-dark(#5f6675, #9aa2b3);
    --accent: #3d5afe;
  }
  * { box-sizing: border-box; }
  body {
    margin: 0; height: 100dvh; padding: 1.5rem 1rem; display: grid; place-items: center;
    background: var(--page); font: 16px/1.45 system-ui, sans-serif;
  }
  main {
    width: min(100%, 40rem); height: min(100dvh - 3rem, 42rem); display: flex;
    flex-direction: column; background: var(--card); border: 1px solid var(--line);
    border-radius: 1rem; box-shadow: 0 12px 40px #0001;
  }
  header, form { display: flex; align-items: center; gap: .75rem; padding: 1rem 1.25rem; }
  header { border-bottom: 1px solid var(--line); justify-content: space-between; }
  h1 { margin: 0; font-size: 1.2rem; }
  small { display: block; color: var(--muted); font-size: .8rem; }
  #status::before { content: "● "; color: #e8a317; }
  #status.live::before { color: #17a860; }
  #trip { text-align: right; }
  #rtt { font-size: 1.2rem; font-weight: 600; font-variant-numeric: tabular-nums; }
  #log {
    flex: 1; margin: 0; padding: 1.25rem; overflow-y: auto; list-style: none;
    display: flex; flex-direction: column; gap: .5rem;
  }
  #log:empty::before {
    content: "Open this page in a second window, and say something."; margin: auto;
    color: var(--muted); text-align: center;
  }
  li {
    max-width: 80%; align-self: start; padding: .5rem .85rem; border-radius: .9rem;
    background: var(--page); overflow-wrap: anywhere; white-space: pre-wrap;
  }
  li.mine { align-self: end; background: var(--accent); color: #fff; }
  form { border-top: 1px solid var(--line); }
  input, button { padding: .6rem 1rem; border-radius: .6rem; font: inherit; }
  input { flex: 1; min-width: 0; border: 1px solid var(--line); background: var(--page); }
  button { border: 0; background: var(--accent); color: #fff; font-weight: 600; cursor: pointer; }
  button:disabled { opacity: .5; cursor: default; }
</style>
<main>
  <header>
    <div><h1>Netrole chat</h1><small id="status">Connecting…</small></div>
    <div id="trip"><span id="rtt">–</span><small>round trip</small></div>
  </header>
  <ol id="log" aria-live="polite"></ol>
  <form>
    <input aria-label="Message" placeholder="Message everyone here" maxlength="2000" autofocus>
    <button disabled>Send</button>
  </form>
</main>
<script type="module">
  const [status, rtt, log, form, input, button] =
    ["#status", "#rtt", "#log", "form", "input", "button"].map((it) => document.querySelector(it));

  function stayConnected(path, setUp) {
    const socket = new WebSocket(location.origin.replace("http", "ws") + path);
    socket.addEventListener("close", () => setTimeout(stayConnected, 1000, path, setUp));
    setUp(socket);
  }

  // The server relays plain text, so a message is known as this page's own by coming back.
  stayConnected("/broadcast", (socket) => {
    const unconfirmed = [];
    const show = (live) => {
      status.textContent = live ? "Connected" : "Reconnecting…";
      status.className = live ? "live" : "";
      button.disabled = !live;
    };
    socket.onopen = () => show(true);
    socket.onclose = () => show(false);
    socket.onmessage = ({ data }) => {
      const item = log.appendChild(document.createElement("li"));
      item.textContent = typeof data === "string" ? data : "(" + data.size + " bytes of binary)";
      if (data === unconfirmed[0]) item.className = unconfirmed.shift() && "mine";
      if (log.children.length > 500) log.firstChild.remove();
      log.scrollTop = log.scrollHeight;
    };
    form.onsubmit = (event) => {
      event.preventDefault();
      if (input.value.trim() === "") return;
      unconfirmed.push(input.value);
      socket.send(input.value);
      input.value = "";
    };
  });

  stayConnected("/echo", (socket) => {
    const probe = () => socket.readyState === WebSocket.OPEN && socket.send(performance.now());
    socket.onopen = probe;
    socket.onclose = () => rtt.textContent = "–";
    socket.onmessage = ({ data }) => {
      rtt.textContent = (performance.now() - data).toFixed(1) + " ms";
      setTimeout(probe, 1000);
    };
  });
</script>
</html>
`;
