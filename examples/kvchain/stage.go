package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

const demoChain = "kvchain-demo"

// The demo's hosts, by their part in it.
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
	// fail ends the story when a node fails.
	fail func(error)

	hosts   []*host
	genesis chain.Genesis
	first   state
	admin   crypto.Signer
	alice   wallet
	bob     crypto.PublicKey
	receipt receipt // of the last transfer
}

// A receipt says where a transaction is, for a light client to prove.
type receipt struct {
	tx     []byte
	height chain.Height
}

// prepare makes the keys, the hosts and the genesis. It starts no node.
func (d *demo) prepare() (err error) {
	var validators []chain.Validator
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
	var admin crypto.PublicKey
	d.admin, admin = crypto.GenerateKey()
	d.alice.chain = demoChain
	d.alice.signer, d.alice.key = crypto.GenerateKey()
	_, d.bob = crypto.GenerateKey()
	d.genesis = newGenesis(demoChain, validators)
	d.first, err = firstState(d.genesis, admin, map[crypto.PublicKey]uint64{d.alice.key: 1_000_000})
	return err
}

func (d *demo) start(hosts ...*host) error {
	for _, h := range hosts {
		if err := h.open(d.genesis, d.first); err != nil {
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

// coin signs Alice's next transfer of one coin to Bob.
func (d *demo) coin(ctx context.Context) ([]byte, error) {
	return d.alice.transfer(ctx, d.hosts[steady].app, d.bob, 1)
}

// pay sends count coins, through each host in turn.
func (d *demo) pay(ctx context.Context, count int, through ...*host) error {
	for i := range count {
		tx, err := d.coin(ctx)
		if err != nil {
			return err
		}
		if err := through[i%len(through)].node.Submit(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// report waits for a host to apply all transfers, and prints where it is.
func (d *demo) report(ctx context.Context, h *host) error {
	s, err := h.app.await(ctx, d.alice.settled)
	if err == nil {
		d.say("  %s is at height %d, and Bob has %d.", h.name, s.Height, s.Accounts[d.bob].Balance)
	}
	return err
}
