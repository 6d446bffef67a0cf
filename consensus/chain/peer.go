package chain

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// replyBytes is about the most that one request or reply on the mesh carries.
const replyBytes = 1 << 20

// A peer is another validator, to be asked over the mesh.
type peer struct {
	mesh *mesh
	key  crypto.PublicKey
}

func writeCursor(w *codec.Writer, c format.Cursor) {
	w.U64(uint64(c.Trusted))
	w.U64(uint64(c.From))
	w.U64(c.Count)
	w.Flag(c.HeadersOnly)
	w.U32(c.Part)
	w.Flag(c.Done)
}

func readCursor(r *codec.Reader) format.Cursor {
	return format.Cursor{Query: format.Query{Trusted: format.Height(r.U64()), From: format.Height(r.U64()), Count: r.U64(), HeadersOnly: r.Flag()}, Part: r.U32(), Done: r.Flag()}
}

func request(k codec.Kind, id uint64, content []byte) []byte {
	w := codec.Begin(k, 0)
	w.U64(id)
	w.Raw(content)
	return w
}

func feedRequest(c format.Cursor) (w codec.Writer) {
	writeCursor(&w, c)
	return w
}

func submitRequest(txs []string) (w codec.Writer) {
	codec.WriteList(&w, txs, func(tx string) { w.Bytes([]byte(tx)) })
	return w
}

func checkpointRequest(epoch uint64, commit consensus.Index, offset int) (w codec.Writer) {
	w.U64(epoch)
	w.U64(uint64(commit))
	w.U32(uint32(offset))
	return w
}

// Feed is that of a Source, but ends at the peer's newest block.
func (p peer) Feed(ctx context.Context, query Query) (io.ReadCloser, error) {
	c := format.Cursor{Query: query.inner()}
	return newStream(ctx, func(ctx context.Context) ([]byte, error) {
		content, err := p.mesh.call(ctx, p.key, format.KindFeedRequest, feedRequest(c), !query.HeadersOnly)
		if err != nil {
			return nil, err
		}
		r := codec.NewReader(content)
		c = readCursor(r)
		piece := r.Tail()
		if err = r.Finish("reply"); err == nil && (c.Done || len(piece) == 0) {
			err = io.EOF
		}
		return piece, err
	}), nil
}

func (p peer) submit(ctx context.Context, txs []string, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := p.mesh.call(ctx, p.key, format.KindSubmitRequest, submitRequest(txs), len(txs) > 0)
	return err
}

// checkpoint returns the verified checkpoint of the commit at a place.
func (p peer) checkpoint(ctx context.Context, at format.Place) (checkpoint consensus.Checkpoint, err error) {
	if p.key == p.mesh.node.key {
		return nil, errRefused
	}
	committee := at.Epoch.Committee
	// An honest one has about 130 bytes for each block of a depth, and twins may add to that.
	limit := replyBytes + 1024*committee.Size()*int(committee.Params().Depth)
	for more := true; more; {
		attempt, cancel := context.WithTimeout(ctx, 2*answerTimeout)
		piece, err := p.mesh.call(attempt, p.key, format.KindCheckpointRequest, checkpointRequest(at.Epoch.Number, at.Commit, len(checkpoint)), true)
		if cancel(); err != nil {
			return nil, err
		}
		if checkpoint, more = append(checkpoint, piece...), len(piece) == replyBytes; len(checkpoint) > limit {
			return nil, fmt.Errorf("the checkpoint has more than %d bytes", limit)
		}
	}
	index, _, err := checkpoint.Verify(committee)
	if err == nil && index != at.Commit {
		err = fmt.Errorf("the checkpoint is of commit %d, not %d", index, at.Commit)
	}
	return checkpoint, err
}
