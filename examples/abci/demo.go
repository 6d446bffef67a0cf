package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
)

// withNet runs f on a net in a new directory below parent, and leaves nothing behind.
func withNet(parent string, validators, spares int, f func(*localnet.Net) error) error {
	dir, err := os.MkdirTemp(parent, "odontoceti-abci-")
	if err != nil {
		return err
	}
	net := localnet.New(dir, validators, spares)
	return errors.Join(f(net), net.Stop(), os.RemoveAll(dir))
}

func demoCommand(ctx context.Context, in invocation) error {
	if err := in.parse(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	return withNet("", 6, 1, func(net *localnet.Net) error {
		d := &demo{Net: net, out: in.stdout}
		for _, step := range []func(context.Context) error{d.start, d.transact, d.replace, d.restart, d.compare} {
			if err := step(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

// A demo has six validators, and a seventh node that replaces the first.
type demo struct {
	*localnet.Net
	out io.Writer
	// height is that of the last transaction.
	height chain.Height
}

func (d *demo) start(context.Context) error {
	for _, m := range d.Members[:6] {
		if err := d.Start(m, kvstore.NewInMemoryApplication()); err != nil {
			return err
		}
	}
	fmt.Fprintln(d.out, "Six validators run CometBFT's kvstore, unmodified.")
	return nil
}

func (d *demo) transact(ctx context.Context) error {
	for node, tx := range []string{"orca=black", "beluga=white", "narwhal:gray"} {
		if err := d.submit(ctx, node, tx); err != nil {
			return err
		}
	}
	_, err := d.Members[3].Submit(ctx, []byte("nonsense"))
	if !errors.Is(err, consensus.ErrInvalidTransaction) {
		return errors.Join(errors.New("nonsense was not refused"), err)
	}
	fmt.Fprintf(d.out, "  node 3: nonsense is an %v\n", err)
	return d.query(ctx, 5, "narwhal", "gray")
}

func (d *demo) replace(ctx context.Context) error {
	fmt.Fprintln(d.out, "Node 6 follows, and then replaces node 0 as a validator.")
	joiner, leaver := d.Members[6], d.Members[0]
	if err := d.Start(joiner, kvstore.NewInMemoryApplication(), d.Members[1].Source()); err != nil {
		return err
	}
	for _, v := range []abcinode.Validator{{Key: joiner.Key, Power: 10}, {Key: leaver.Key}} {
		update := abci.Ed25519ValidatorUpdate(v.Key[:], v.Power)
		if err := d.submit(ctx, 1, string(kvstore.MakeValSetChangeTx(update.PubKey, update.Power))); err != nil {
			return err
		}
	}
	err := localnet.Await(ctx, d.Members[1:], func(s abcinode.Status) bool { return s.Signed.Height > d.height && s.Core != nil })
	if err != nil {
		return err
	}
	fmt.Fprintf(d.out, "  from block %d node 0 is no validator, and it stops\n", d.height+2)
	if err := leaver.Stop(); err != nil {
		return err
	}
	return d.submit(ctx, 6, "vaquita=rare")
}

func (d *demo) restart(ctx context.Context) error {
	fmt.Fprintln(d.out, "Node 2 stops, misses a block, and restarts with an empty kvstore, which is replayed.")
	if err := d.Members[2].Stop(); err != nil {
		return err
	}
	if err := d.submit(ctx, 4, "boto=pink"); err != nil {
		return err
	}
	if err := d.Start(d.Members[2], kvstore.NewInMemoryApplication()); err != nil {
		return err
	}
	if err := d.query(ctx, 2, "boto", "pink"); err != nil {
		return err
	}
	return d.query(ctx, 2, "orca", "black")
}

func (d *demo) compare(ctx context.Context) error {
	agreed, err := localnet.Agree(ctx, d.Members[1:], d.height)
	if err == nil {
		fmt.Fprintf(d.out, "All six validators have the app hash %X at height %d.\n", agreed.AppHash, agreed.Height)
	}
	return err
}

func (d *demo) submit(ctx context.Context, node int, tx string) error {
	receipt, err := d.Members[node].SubmitWait(ctx, []byte(tx))
	if err != nil {
		return fmt.Errorf("submitting %s: %w", tx, err)
	}
	d.height = receipt.Height
	fmt.Fprintf(d.out, "  node %d: %s is in block %d\n", node, tx, receipt.Height)
	return nil
}

func (d *demo) query(ctx context.Context, node int, key, want string) error {
	err := localnet.Await(ctx, d.Members[node:node+1], func(s abcinode.Status) bool { return s.Applied >= d.height })
	if err != nil {
		return err
	}
	response, err := d.Members[node].Query(ctx, &abci.RequestQuery{Data: []byte(key)})
	if err != nil {
		return err
	}
	if string(response.Value) != want {
		return fmt.Errorf("node %d has %q for %s, not %q", node, response.Value, key, want)
	}
	fmt.Fprintf(d.out, "  node %d: the value of %s is %s\n", node, key, response.Value)
	return nil
}
