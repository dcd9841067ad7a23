const { createServer } = require("node:net");
const { Aedes } = require("aedes");

Aedes.createBroker().then((broker) => {
  const server = createServer({ noDelay: true }, broker.handle).listen(0, "127.0.0.1", () => {
    console.log(`Listening on mqtt://127.0.0.1:${server.address().port}`);
  });
});
