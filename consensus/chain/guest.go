package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A guest answers one peer on the mesh. Each has its own goroutine and pace, so none can crowd out another.
type guest struct {
	*Node
	key      crypto.PublicKey
	requests chan []byte

	// submitted are the last requests whose transactions were queued, which is not done twice. adopted
	// is the cost of all since the peer was last a validator.
	submitted []uint64
	adopted   atomic.Int64

	// checkpoint is being read, and is of commit of epoch.
	checkpoint consensus.Checkpoint
	epoch      uint64
	commit     consensus.Index
}

// After an answer a guest rests, which holds it to 100 requests and 32 MiB a second.
const restTime, restPerByte = 10 * time.Millisecond, 30 * time.Nanosecond

func (g *guest) serve(ctx context.Context, t consensus.Transport) {
	for {
		var expired <-chan time.Time
		if g.checkpoint != nil {
			expired = time.After(time.Minute)
		}
		select {
		case <-ctx.Done():
			return
		case <-expired:
			g.checkpoint = nil
		case request := <-g.requests:
			answer := g.answer(ctx, request)
			if answer != nil {
				t.Send(g.key, answer)
			}
			_ = pause(ctx, restTime+restPerByte*time.Duration(len(request)+len(answer)))
		}
	}
}

// answer returns nil for a request that is of no known kind.
func (g *guest) answer(ctx context.Context, request []byte) []byte {
	k := codec.Kind(request[1])
	r := codec.OpenAs(k, request)
	id := r.U64()
	var content []byte
	var err error
	switch k {
	case format.KindFeedRequest:
		content, err = g.feed(r)
	case format.KindCheckpointRequest:
		content, err = g.readCheckpoint(ctx, r)
	case format.KindSubmitRequest:
		err = g.adopt(ctx, id, r)
	default:
		return nil
	}
	w := codec.Begin(format.KindReply, 0)
	w.U64(id)
	if w.Flag(err == nil); err != nil {
		content = fmt.Appendf(nil, "%.200s", err.Error())
	}
	w.Raw(content)
	return w
}

func (g *guest) feed(r *codec.Reader) ([]byte, error) {
	c, v := readCursor(r), g.view.Load()
	if err := errors.Join(r.Finish("request"), c.Begin(v.contents.Height())); err != nil {
		return nil, err
	}
	var pieces []byte
	for len(pieces) < replyBytes {
		piece, err := g.piece(v, &c)
		if err != nil && !errors.Is(err, store.ErrFeedEnded) {
			return nil, err
		}
		if piece == nil {
			break
		}
		pieces = append(pieces, piece...)
	}
	var w codec.Writer
	writeCursor(&w, c)
	w.Raw(pieces)
	return w, nil
}

func (g *guest) readCheckpoint(ctx context.Context, r *codec.Reader) ([]byte, error) {
	epoch, commit, offset := r.U64(), consensus.Index(r.U64()), uint64(r.U32())
	if err := r.Finish("request"); err != nil {
		return nil, err
	}
	if g.checkpoint == nil || g.epoch != epoch || g.commit != commit {
		v := g.view.Load()
		if v.duty == nil || v.duty.epoch.Number != epoch || commit > v.signed.Commit || !v.duty.epoch.Has(g.key) {
			return nil, errors.New("no Core has that commit")
		}
		// A checkpoint costs much reading, and signatures from the peers.
		if err := pause(ctx, beat); err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		checkpoint, err := v.duty.core.Load().Checkpoint(ctx, commit)
		if err != nil {
			return nil, err
		}
		g.checkpoint, g.epoch, g.commit = checkpoint, epoch, commit
	}
	rest := g.checkpoint[min(offset, uint64(len(g.checkpoint))):]
	return rest[:min(len(rest), replyBytes)], nil
}

// adopt queues the transactions of a validator that has left, up to what its pool could hold.
func (g *guest) adopt(ctx context.Context, id uint64, r *codec.Reader) error {
	e, total := g.view.Load().signed.Epoch, int64(0)
	txs := codec.ReadList(r, 4, func() string {
		tx := string(r.Bytes())
		total += int64(format.Cost(len(tx)))
		if total > int64(max(replyBytes, g.rules.MaxCost())) {
			r.Fail(errors.New("it has too much"))
		}
		return tx
	})
	switch err := r.Finish("request"); {
	case err != nil || slices.Contains(g.submitted, id):
		return err
	case !e.Has(g.key) && e.Has(g.Node.key) && g.adopted.Load()+total <= 2*queueBytes+int64(g.rules.MaxBlockBytes/2):
	default:
		return errors.New("it takes no transactions from this peer now")
	}
	for _, tx := range txs {
		if err := lifecycle.Detach(ctx, "Config.Check", func() error { return g.admit([]byte(tx)) }); err != nil {
			return err
		}
	}
	g.pool.putBack(txs)
	g.submitted = append(g.submitted[max(len(g.submitted)-255, 0):], id)
	g.adopted.Add(total)
	return nil
}
