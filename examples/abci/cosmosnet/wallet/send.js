// Sends coins as a wallet does, checks what the chain then says, and prints the transaction's hash.
//
//	node send.js HOST:PORT RECIPIENT AMOUNT < mnemonic
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { DirectSecp256k1HdWallet, parseCoins } from "@cosmjs/proto-signing";
import { GasPrice, SigningStargateClient, StargateClient, assertIsDeliverTxSuccess } from "@cosmjs/stargate";

const [node, recipient, amount] = process.argv.slice(2);
const [coin] = parseCoins(amount);
const wallet = await DirectSecp256k1HdWallet.fromMnemonic((await text(process.stdin)).trim());
const [sender] = await wallet.getAccounts();

const signer = await SigningStargateClient.connectWithSigner(`http://${node}`, wallet, {
  gasPrice: GasPrice.fromString(`0.001${coin.denom}`),
  broadcastPollIntervalMs: 100,
});
const result = await signer.sendTokens(sender.address, recipient, [coin], 2); // twice the simulated gas
assertIsDeliverTxSuccess(result);
assert.ok(result.events.some((event) => event.attributes.some(({ value }) => value === recipient)));

// The same routes are offered over a WebSocket.
for (const client of [signer, await StargateClient.connect(`ws://${node}`)]) {
  assert.deepEqual(await client.getBalance(recipient, coin.denom), coin);
  const found = await client.searchTx(`transfer.recipient='${recipient}'`);
  assert.deepEqual(found.map((tx) => tx.hash), [result.transactionHash]);
  const block = await client.getBlock(result.height);
  assert.deepEqual(block.txs[result.txIndex], found[0].tx);
  client.disconnect();
}
// CosmJS leaves its WebSocket open, also with CometBFT, and that would keep this process alive.
process.stdout.write(`${result.transactionHash}\n`, () => process.exit());
