package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// The acts in this file show nodes that leave, return and join.

func (d *demo) change(ctx context.Context) error {
	d.say("E goes down. The admin replaces F by G, and raises A to stake 12.")
	d.hosts[laggard].stop()
	next := roster{d.hosts[steady].validator(12)}
	for _, h := range d.hosts[steady+1 : follower] {
		if h != d.hosts[leaver] {
			next = append(next, h.validator(10))
		}
	}
	tx := d.sign(&d.admin, change(next, 10))
	receipt, err := settle(ctx, d.remote, tx)
	if err != nil {
		return err
	}
	d.say("  Block %d ends epoch 0. Without E and G, epoch 1 has no quorum yet.", receipt.Height)
	return nil
}

// overtake shows a high fee passing low ones. The chain has no quorum at first, so a queue builds up on any machine.
func (d *demo) overtake(ctx context.Context) error {
	// A validator proposes transactions for several blocks at once, and those may stay ahead. So the queue is longer than that.
	crowd := d.payments(12 * int(maxBlockWeight))
	urgent := d.pay(&d.carol, 1, 100)
	d.say("Meanwhile %d transfers with a fee of 1 queue at A, and then one with a fee of 100.", len(crowd))
	if err := submit(ctx, d.remote, crowd...); err != nil {
		return err
	}
	if err := d.remote.Submit(ctx, urgent); err != nil {
		return err
	}
	d.say("E restarts from its disk, fetches the end of epoch 0, and enters epoch 1.")
	if err := d.start(d.hosts[laggard]); err != nil {
		return err
	}
	receipt, err := settle(ctx, d.remote, urgent)
	if err != nil {
		return err
	}
	receipts, err := collect(ctx, d.remote, crowd...)
	if err != nil {
		return err
	}
	ahead, _ := slices.BinarySearchFunc(receipts, receipt, byPlace)
	if ahead == len(crowd) {
		return errors.New("the high fee came last")
	}
	last := receipts[len(receipts)-1]
	d.say("  The high fee overtakes %d. It is in block %d, and the last of them in block %d.", len(crowd)-ahead, receipt.Height, last.Height)
	return d.hosts[laggard].node.Await(ctx, last.Height)
}

func (d *demo) join(ctx context.Context) error {
	h := d.hosts[joiner]
	d.say("G knows only the genesis, and asks A for a snapshot.")
	if err := d.hosts[steady].awaitOffer(ctx); err != nil {
		return err
	}
	if err := d.start(h); err != nil {
		return err
	}
	if err := h.node.Await(ctx, d.hosts[steady].node.Status().Signed.Height); err != nil {
		return err
	}
	tx := d.pay(&d.alice, 1, 1)
	receipt, err := settle(ctx, h.node, tx)
	if err != nil {
		return err
	}
	skipped := h.node.Status().First - 1
	if skipped == 0 {
		return errors.New("the new node has replayed the blocks")
	}
	d.say("  It restores that of height %d, checks it against the signed header, and gets a transfer into block %d.", skipped, receipt.Height)
	return nil
}

// awaitOffer returns once the node offers its newest snapshot. A node looks for new snapshots once a second.
func (h *host) awaitOffer(ctx context.Context) error {
	for !slices.Contains(h.node.Status().Snapshots.Offered, h.app.state().Height/saveInterval*saveInterval) {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (d *demo) follow(ctx context.Context) error {
	d.say("H has no key. It follows A from the genesis, and serves clients over HTTP.")
	h := d.hosts[follower]
	h.config.Snapshots.EveryBlock = true
	if err := d.start(h); err != nil {
		return err
	}
	// A node judges transactions by its own state, so it should serve clients only once it has caught up.
	newest := d.hosts[joiner].node.Status().Signed.Height
	if err := h.node.Await(ctx, newest); err != nil {
		return err
	}
	remote, err := h.serve()
	if err != nil {
		return err
	}
	tx := d.pay(&d.alice, 1, 1)
	receipt, err := settle(ctx, remote, tx)
	if err != nil {
		return err
	}
	d.say("  It passes a transfer on, and its receipt names block %d.", receipt.Height)
	return d.prove(ctx, remote, tx)
}

func (d *demo) prove(ctx context.Context, source chain.Source, tx []byte) error {
	d.say("A light client knows only the genesis, and does not take H's word.")
	client, err := newLightClient(d.origin.genesis, source)
	if err != nil {
		return err
	}
	receipt, err := client.proveSuccess(ctx, tx)
	if err != nil {
		return err
	}
	d.say("  A proof shows that the transfer is in block %d, and has succeeded.", receipt.Height)
	s := d.hosts[follower].app.state()
	if err := client.proveState(ctx, s); err != nil {
		return err
	}
	d.say("  Header %d has the hash of H's state, so Bob has %d.", s.Height, s.Accounts[d.bob].Balance)
	return nil
}

func (d *demo) compare(ctx context.Context) error {
	height := d.hosts[follower].app.state().Height
	d.say("Each node finds its own state hash in header %d, or it would stop.", height)
	var states []state
	for _, h := range d.hosts {
		if err := h.node.Await(ctx, height); err != nil {
			return err
		}
		states = append(states, h.app.state())
	}
	if err := audit(states, d.bob, d.owed); err != nil {
		return err
	}
	fees := states[steady].Accounts[d.hosts[steady].key].Balance
	d.say("  All have the same accounts. Bob got each payment once, and A has earned %d in fees.", fees)
	return nil
}

// audit checks that the states have the same accounts, in which the payee has the given balance.
// Their heights may differ, since a late copy of a transaction can cause an empty block.
func audit(states []state, payee crypto.PublicKey, balance coins) error {
	accounts := states[0].Accounts
	if slices.ContainsFunc(states, func(s state) bool { return !maps.Equal(s.Accounts, accounts) }) {
		return errors.New("the accounts differ")
	}
	if got := accounts[payee].Balance; got != balance {
		return fmt.Errorf("the payee has %d coins, not %d", got, balance)
	}
	return nil
}
