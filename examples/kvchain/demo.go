package main

import (
	"context"
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// play runs the acts of the demo in order. Each act checks what it prints.
func (d *demo) play(ctx context.Context) error {
	if err := d.prepare(); err != nil {
		return err
	}
	acts := []func(context.Context) error{
		d.launch,
		// These are in demo_transfers.go.
		d.stream, d.repeat, d.replace, d.refuse, d.overdraw,
		// These are in demo_nodes.go.
		d.change, d.overtake, d.join, d.follow, d.compare,
	}
	for _, act := range acts {
		if err := act(ctx); err != nil {
			if cause := context.Cause(ctx); !errors.Is(err, cause) {
				err = errors.Join(cause, err) // A node's failure is why the act gave up.
			}
			return err
		}
	}
	return nil
}

func (d *demo) launch(context.Context) (err error) {
	d.say("Epoch 0: validators A to F have stake 10 each. A block has room for %d transfers.", maxBlockWeight)
	if err := d.start(d.hosts[steady]); err != nil {
		return err
	}
	d.remote, err = d.hosts[steady].serve()
	if err != nil {
		return err
	}
	// Every other node gets A as its source, which it follows while it is not a validator.
	for _, h := range d.hosts[steady+1:] {
		h.config.Sources = []chain.Source{d.remote}
	}
	return d.start(d.hosts[steady+1 : joiner]...)
}
