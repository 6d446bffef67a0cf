package chain

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// replyBytes is about the most that one request or reply on the mesh carries.
const replyBytes = 1 << 20

// A peer is another validator, to be asked over the mesh.
type peer struct {
	mesh *mesh
	key  crypto.PublicKey
}

func (w *writer) cursor(c cursor) {
	w.u64(uint64(c.Trusted))
	w.u64(uint64(c.From))
	w.u64(c.Count)
	w.flag(c.HeadersOnly)
	w.u32(c.part)
	w.flag(c.done)
}

func (r *reader) cursor() cursor {
	return cursor{Query{Trusted: r.height(), From: r.height(), Count: r.u64(), HeadersOnly: r.flag()}, r.u32(), r.flag()}
}

func request(k kind, id uint64, content []byte) []byte {
	w := begin(k)
	w.u64(id)
	w.raw(content)
	return w
}

func feedRequest(c cursor) (w writer) {
	w.cursor(c)
	return w
}

func submitRequest(txs []string) (w writer) {
	writeList(&w, txs, func(tx string) { w.bytes([]byte(tx)) })
	return w
}

func checkpointRequest(epoch uint64, commit consensus.Index, offset int) (w writer) {
	w.u64(epoch)
	w.u64(uint64(commit))
	w.u32(uint32(offset))
	return w
}

// Feed is that of a Source, but ends at the peer's newest block.
func (p peer) Feed(ctx context.Context, query Query) (io.ReadCloser, error) {
	c := cursor{Query: query}
	return newStream(ctx, func(ctx context.Context) ([]byte, error) {
		content, err := p.mesh.call(ctx, p.key, kindFeedRequest, feedRequest(c), !query.HeadersOnly)
		if err != nil {
			return nil, err
		}
		r := &reader{rest: content}
		c = r.cursor()
		piece := r.tail()
		if err = r.finish("reply"); err == nil && (c.done || len(piece) == 0) {
			err = io.EOF
		}
		return piece, err
	}), nil
}

func (p peer) submit(ctx context.Context, txs []string, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := p.mesh.call(ctx, p.key, kindSubmitRequest, submitRequest(txs), len(txs) > 0)
	return err
}

// checkpoint returns the verified checkpoint of the commit at a place.
func (p peer) checkpoint(ctx context.Context, at place) (checkpoint consensus.Checkpoint, err error) {
	if p.key == p.mesh.node.key {
		return nil, errRefused
	}
	committee := at.epoch.committee
	// An honest one has about 130 bytes for each block of a depth, and twins may add to that.
	limit := replyBytes + 1024*committee.Size()*int(committee.Params().Depth)
	for more := true; more; {
		attempt, cancel := context.WithTimeout(ctx, 2*answerTimeout)
		piece, err := p.mesh.call(attempt, p.key, kindCheckpointRequest, checkpointRequest(at.epoch.number, at.commit, len(checkpoint)), true)
		if cancel(); err != nil {
			return nil, err
		}
		if checkpoint, more = append(checkpoint, piece...), len(piece) == replyBytes; len(checkpoint) > limit {
			return nil, fmt.Errorf("the checkpoint has more than %d bytes", limit)
		}
	}
	index, _, err := checkpoint.Verify(committee)
	if err == nil && index != at.commit {
		err = fmt.Errorf("the checkpoint is of commit %d, not %d", index, at.commit)
	}
	return checkpoint, err
}
