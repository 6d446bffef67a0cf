package chain

import (
	"context"
	"errors"
	"math/rand/v2"
)

// handOn gets rid of what a validator had queued when it left. It gives that to a current validator,
// or failing that to a source.
func (n *Node) handOn(ctx context.Context) error {
	for turn := rand.IntN(1 << 16); ; {
		v, err := n.await(ctx, func(v *view) bool { return !v.signed.Epoch.Has(n.key) })
		if err != nil {
			return err
		}
		txs, changed := n.pool.take(replyBytes)
		if changed != nil {
			select {
			case <-changed:
			case <-v.stale:
			case <-ctx.Done():
			}
			continue
		}
		// An empty request finds one that is up and has entered the epoch. It then gets the transactions
		// for long enough that another need not, which could order them twice.
		validators := v.signed.Epoch.Validators
		to := peer{n.mesh, validators[turn%len(validators)].Key}
		if err = to.submit(ctx, nil, 2*beat); err == nil {
			err = to.submit(ctx, txs, disfavor)
		}
		if err == nil {
			continue
		}
		turn++
		// Silence may mean that no validator lists this node any more.
		for !errors.Is(err, errRefused) && len(txs) > 0 && n.forwarder.forward(ctx, []byte(txs[0])) == nil {
			txs = txs[1:]
		}
		n.pool.putBack(txs)
		_ = pause(ctx, beat/4) // await reports the end
	}
}
