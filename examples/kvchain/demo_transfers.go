package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// The acts in this file show what can become of a transfer.

func (d *demo) stream(ctx context.Context) error {
	d.say("Alice sends 100 transfers to A over HTTP, and waits for no block in between.")
	txs := d.payments(100)
	if err := submit(ctx, d.remote, txs...); err != nil {
		return err
	}
	receipts, err := collect(ctx, d.remote, txs...)
	if err != nil {
		return err
	}
	if !slices.IsSortedFunc(receipts, byPlace) {
		return errors.New("the transfers came out of order")
	}
	d.say("  They are applied in order, in blocks %d to %d.", receipts[0].Height, receipts[len(receipts)-1].Height)
	return nil
}

func (d *demo) repeat(ctx context.Context) error {
	d.say("She sends the same bytes to all six validators, and then to each again.")
	tx := d.pay(&d.alice, 1, 1)
	validators := d.hosts[:joiner]
	for _, h := range validators {
		if err := h.node.Submit(ctx, tx); err != nil {
			return err
		}
	}
	first, err := settle(ctx, d.remote, tx)
	if err != nil {
		return err
	}
	for _, h := range validators {
		again, err := settle(ctx, h.node, tx)
		if err != nil {
			return err
		}
		if byPlace(first, again) != 0 {
			return fmt.Errorf("%s has another receipt: %+v", h.name, again)
		}
	}
	d.say("  It is applied once, and all give the first receipt: block %d, index %d.", first.Height, first.Index)
	return nil
}

func (d *demo) replace(ctx context.Context) error {
	d.say("Carol replaces a transfer that still waits by one with the same nonce and a higher fee.")
	// A transaction can be replaced only until its validator proposes it. The mistake has to wait, because
	// the transfer with the nonce before it is sent last.
	before := d.pay(&d.carol, 1, 1)
	mistake := d.try(d.carol, 500, 1)
	correction := d.pay(&d.carol, 50, 2)
	if err := submit(ctx, d.remote, mistake, correction, before); err != nil {
		return err
	}
	if _, err := settle(ctx, d.remote, correction); err != nil {
		return err
	}
	receipt, err := d.remote.Lookup(ctx, chain.TransactionHash(mistake))
	if err != nil {
		return err
	}
	if receipt.Fate != chain.FateDropped {
		return fmt.Errorf("the replaced transfer is %s", receipt.Fate)
	}
	d.say("  The second is applied, and the first is %s: %s.", receipt.Fate, receipt.Reason)
	return nil
}

func (d *demo) refuse(ctx context.Context) error {
	d.say("A refuses four transfers at once, and they cost nothing.")
	foreign := d.alice
	foreign.chainName = "another-chain"
	stale := d.alice
	stale.nonce = 0
	bad := [][]byte{
		d.try(foreign, 1, 1),
		d.try(d.alice, 1, 0),
		d.try(stale, 2, 1), // With an amount of 1 this would be a copy of her first transfer, which is no error.
		d.try(d.alice, 1_000_000, 1),
	}
	for _, tx := range bad {
		err := d.hosts[steady].node.Submit(ctx, tx)
		if !errors.Is(err, consensus.ErrInvalidTransaction) {
			return errors.Join(errors.New("a bad transfer was not refused"), err)
		}
		d.say("  %v", err)
	}
	return nil
}

func (d *demo) overdraw(ctx context.Context) error {
	d.say("Carol sends two transfers of 6000, and can afford either but not both.")
	first := d.pay(&d.carol, 6000, 1)
	second := d.sign(&d.carol, transfer(d.bob, 6000, 1))
	// The second transfer is sent ahead, so that both are proposed together. If it were still in the pool
	// after the block of the first, Admit would drop it.
	if err := submit(ctx, d.remote, second, first); err != nil {
		return err
	}
	receipt, err := settle(ctx, d.remote, second)
	if code(receipt.Outcome.Code) != codeOverdraft {
		return errors.Join(errors.New("the second transfer was no overdraft"), err)
	}
	d.say("  The second uses its nonce and pays its fee, and its receipt says that %v.", err)
	return nil
}
