package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

const demoChain = "kvchain-demo"

// These are the demo's hosts, by their part in it.
const (
	steady   = 0 // A
	laggard  = 4 // E
	leaver   = 5 // F
	joiner   = 6 // G
	follower = 7 // H
)

// A demo is the machines and the people of the story.
type demo struct {
	out io.Writer
	dir string
	// fail ends the story when a node or a signer fails.
	fail func(error)

	origin origin
	hosts  []*host
	// remote is A as its clients see it, over HTTP.
	remote chain.Tracker

	admin, alice, carol wallet
	// Bob only receives. He is owed what the transfers that must succeed have sent him.
	bob  crypto.PublicKey
	owed coins
}

// prepare makes the keys, the hosts and the genesis. It starts no node.
func (d *demo) prepare() (err error) {
	var validators roster
	for i, name := range []string{"A", "B", "C", "D", "E", "F", "G", "H"} {
		h, err := newHost(name, filepath.Join(d.dir, name))
		if err == nil && i != follower {
			err = h.equip()
		}
		if err != nil {
			return err
		}
		d.hosts = append(d.hosts, h)
		if i < joiner {
			validators = append(validators, h.validator(10))
		}
	}
	balances := make(map[crypto.PublicKey]coins)
	for _, w := range []*wallet{&d.admin, &d.alice, &d.carol} {
		w.chainName = demoChain
		w.signer, w.key = crypto.GenerateKey()
		balances[w.key] = 10_000
	}
	_, d.bob = crypto.GenerateKey()
	d.origin, err = newOrigin(demoChain, validators, d.admin.key, balances)
	return err
}

func (d *demo) start(hosts ...*host) error {
	for _, h := range hosts {
		if err := h.open(d.origin); err != nil {
			return err
		}
		h.run(d.fail)
	}
	return nil
}

func (d *demo) close() (err error) {
	for _, h := range d.hosts {
		err = errors.Join(err, h.close())
	}
	return err
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

// sign returns no error, to keep the acts short. Signing with a key in memory does not fail.
func (d *demo) sign(w *wallet, tx transaction) []byte {
	data, err := w.sign(tx)
	if err != nil {
		d.fail(err)
	}
	return data
}

// pay signs a transfer to Bob that must succeed.
func (d *demo) pay(w *wallet, amount, fee coins) []byte {
	d.owed += amount
	return d.sign(w, transfer(d.bob, amount, fee))
}

// try signs a transfer to Bob that must not succeed. It takes a copy of the wallet, so the nonce stays free.
func (d *demo) try(w wallet, amount, fee coins) []byte {
	return d.sign(&w, transfer(d.bob, amount, fee))
}

// payments signs count transfers of one coin from Alice to Bob, at the least fee.
func (d *demo) payments(count int) [][]byte {
	txs := make([][]byte, count)
	for i := range txs {
		txs[i] = d.pay(&d.alice, 1, 1)
	}
	return txs
}

// submit hands transactions to a node one after another, and waits for no block.
func submit(ctx context.Context, node chain.Source, txs ...[]byte) error {
	for _, tx := range txs {
		if err := node.Submit(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// collect waits for the receipts of transactions that a node has accepted, and that must get into blocks.
func collect(ctx context.Context, node chain.Tracker, txs ...[]byte) ([]chain.Receipt, error) {
	var receipts []chain.Receipt
	for _, tx := range txs {
		receipt, err := node.AwaitReceipt(ctx, chain.TransactionHash(tx))
		if err != nil {
			return nil, err
		}
		if receipt.Fate != chain.FateApplied {
			return nil, fmt.Errorf("a transaction was not applied: %+v", receipt)
		}
		receipts = append(receipts, receipt)
	}
	return receipts, nil
}

// byPlace compares the receipts of applied transactions in the chain's order.
func byPlace(a, b chain.Receipt) int {
	return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Index, b.Index))
}
