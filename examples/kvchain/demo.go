package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func (d *demo) play(ctx context.Context) error {
	if err := d.prepare(); err != nil {
		return err
	}
	acts := []func(context.Context) error{
		d.launch, d.transfer, d.cheat, d.change, d.catchUp, d.join, d.follow, d.compare, d.prove,
	}
	for _, act := range acts {
		if err := act(ctx); err != nil {
			if cause := context.Cause(ctx); !errors.Is(err, cause) {
				err = errors.Join(cause, err) // a node's failure is why the act gave up
			}
			return err
		}
	}
	return nil
}

func (d *demo) launch(context.Context) error {
	d.say("Epoch 0: validators A to F have stake 10 each. Alice has 1000000 coins.")
	if err := d.start(d.hosts[steady]); err != nil {
		return err
	}
	// Whoever is no validator, now or later, follows A over HTTP.
	source, err := d.hosts[steady].serve()
	if err != nil {
		return err
	}
	for _, h := range d.hosts[steady+1:] {
		h.config.Sources = []chain.Source{source}
	}
	return d.start(d.hosts[steady+1 : joiner]...)
}

func (d *demo) transfer(ctx context.Context) error {
	d.say("Alice pays Bob one coin 100 times, through all validators.")
	if err := d.pay(ctx, 100, d.hosts[:joiner]...); err != nil {
		return err
	}
	return d.report(ctx, d.hosts[steady])
}

func (d *demo) cheat(ctx context.Context) error {
	d.say("Three bad transactions arrive.")
	h := d.hosts[steady]
	foreign, err1 := signTransfer("another-chain", d.alice.signer, transfer{d.alice.nonce, d.bob, 1})
	replay, err2 := signTransfer(demoChain, d.alice.signer, transfer{0, d.bob, 1})
	empty, err3 := signChange(demoChain, d.admin, roster{Number: 1})
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	err := h.node.Submit(ctx, foreign)
	if !errors.Is(err, consensus.ErrInvalidTransaction) {
		return errors.Join(errors.New("a transfer for another chain was not refused"), err)
	}
	d.say("  A transfer for another chain: %v.", err)
	if err := errors.Join(h.node.Submit(ctx, replay), h.node.Submit(ctx, empty)); err != nil {
		return err
	}
	if _, err := h.app.await(ctx, func(s state) bool { return s.Refused == 2 }); err != nil {
		return err
	}
	d.say("  A replay, and a change to no validators at all: ordered, and refused by the rules.")
	return d.report(ctx, h)
}

func (d *demo) change(ctx context.Context) error {
	d.say("E goes down. Amid 60 more transfers the admin replaces F by G, and raises A to stake 12.")
	d.hosts[laggard].stop()
	next := roster{Number: 1, Validators: []chain.Validator{d.hosts[steady].validator(12)}}
	for _, h := range d.hosts[steady+1 : follower] {
		if h != d.hosts[leaver] {
			next.Validators = append(next.Validators, h.validator(10))
		}
	}
	tx, err := signChange(demoChain, d.admin, next)
	if err != nil {
		return err
	}
	// All fit in one range of nonces, so none waits for a block of the stalled epoch.
	up := slices.Concat(d.hosts[:laggard], d.hosts[leaver:joiner])
	if err := d.pay(ctx, 30, up...); err != nil {
		return err
	}
	height, err := d.hosts[steady].node.SubmitWait(ctx, tx)
	if err != nil {
		return err
	}
	d.say("  Block %d ends epoch 0. Without E and G, epoch 1 has no quorum yet.", height)
	return d.pay(ctx, 30, up...)
}

func (d *demo) catchUp(ctx context.Context) error {
	d.say("E restarts from its disk, fetches the end of epoch 0, and enters epoch 1.")
	if err := d.start(d.hosts[laggard]); err != nil {
		return err
	}
	return d.report(ctx, d.hosts[laggard])
}

func (d *demo) join(ctx context.Context) error {
	h := d.hosts[joiner]
	snapshot := d.hosts[laggard].app.state()
	d.say("G knows only the genesis, and is offered two snapshots of height %d.", snapshot.Height)
	forged := snapshot
	forged.Admin = d.bob
	if err := errors.Join(h.file.save(forged), h.open(d.genesis, d.first)); err != nil {
		return err
	}
	if err := h.node.Run(ctx); !errors.Is(err, chain.ErrDiverged) {
		return errors.Join(errors.New("a forged snapshot was not refused"), err)
	}
	d.say("  One makes Bob the admin, and the node stops: %v.", chain.ErrDiverged)
	d.say("  G starts from the true one, and takes 50 transfers.")
	if err := h.file.save(snapshot); err != nil {
		return err
	}
	if err := d.start(h); err != nil {
		return err
	}
	if err := d.pay(ctx, 50, h); err != nil {
		return err
	}
	return d.report(ctx, h)
}

func (d *demo) follow(ctx context.Context) error {
	d.say("H has no key. It follows A over HTTP from the genesis, and passes 20 transfers on.")
	h := d.hosts[follower]
	if err := d.start(h); err != nil {
		return err
	}
	if err := d.pay(ctx, 19, h); err != nil {
		return err
	}
	var err error
	d.receipt.tx, err = d.coin(ctx)
	if err != nil {
		return err
	}
	d.receipt.height, err = h.node.SubmitWait(ctx, d.receipt.tx)
	if err != nil {
		return err
	}
	return d.report(ctx, h)
}

func (d *demo) compare(ctx context.Context) (err error) {
	// A block needs a transaction, so all come to rest at that of the last transfer.
	states := make([]state, len(d.hosts))
	for i, h := range d.hosts {
		states[i], err = h.app.await(ctx, d.alice.settled)
		if err != nil {
			return err
		}
	}
	d.say("State hashes at height %d:", states[0].Height)
	for i, h := range d.hosts {
		d.say("  %s %v", h.name, states[i].hash())
	}
	if err := audit(states, d.bob, d.alice.nonce); err != nil {
		return err
	}
	d.say("All state hashes agree, and each of the %d transfers was applied once.", d.alice.nonce)
	return nil
}

func (d *demo) prove(ctx context.Context) error {
	d.say("A light client knows only the genesis, and asks H over HTTP.")
	h := d.hosts[follower]
	source, err := h.serve()
	if err != nil {
		return err
	}
	client, err := newLightClient(d.genesis, source)
	if err != nil {
		return err
	}
	block, err := client.proveTransaction(ctx, d.receipt.height, d.receipt.tx)
	if err != nil {
		return err
	}
	d.say("  Alice's last transfer is in block %d, which the validators of epoch %d signed.", block.Height, block.Epoch)
	s := h.app.state()
	if err := client.proveState(ctx, s); err != nil {
		return err
	}
	d.say("  Header %d has the state hash above, so Bob has %d.", s.Height, s.Accounts[d.bob].Balance)
	return nil
}

// audit checks that the states are one, in which the payee has the given balance.
func audit(states []state, payee crypto.PublicKey, balance uint64) error {
	if slices.ContainsFunc(states, func(s state) bool { return s.hash() != states[0].hash() }) {
		return errors.New("the state hashes differ")
	}
	if got := states[0].Accounts[payee].Balance; got != balance {
		return fmt.Errorf("the payee has %d coins, not %d", got, balance)
	}
	return nil
}
