package wire

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Summary is all that a commit's digest covers. It is the same on every
// validator, and a chain of them is enough to resume ordering.
type Summary struct {
	Index Index
	// Previous is the digest of the commit before, or for the first commit the
	// committee's fingerprint.
	Previous crypto.Digest
	Rank     committer.Rank
	Time     dag.Time
	// Schedule is the ScheduleDigest of the schedule's state after this commit.
	Schedule crypto.Digest
	// Blocks is never empty, and ends with the leader.
	Blocks []Delivery
}

// A Delivery is a delivered block, with the time that later commits may need.
type Delivery struct {
	dag.Ref
	Time dag.Time
}

const (
	deliveryBytes = refBytes + 8
	summaryBytes  = 8 + 32 + 2 + 8 + 32 + 4 // This leaves out the summary's blocks.
)

// ScheduleDigest returns the digest of a [committer.Schedule.State].
func ScheduleDigest(state []byte) crypto.Digest { return crypto.Hash("odontoceti schedule", state) }

// Leader returns the committed leader.
func (s *Summary) Leader() dag.Ref { return s.Blocks[len(s.Blocks)-1].Ref }

// Digest returns the digest of the commit.
func (s *Summary) Digest() crypto.Digest {
	w := writer{make(codec.Writer, 0, summaryBytes+deliveryBytes*len(s.Blocks))}
	w.summary(*s)
	return crypto.Hash("odontoceti commit", w.Writer)
}

// Horizon returns the highest round that no commit after s can deliver.
func (s *Summary) Horizon(c *dag.Committee) dag.Round { return c.Horizon(s.Leader().Round) }

// Completes reports whether the commits from s up to last have every delivered block above the horizon of last, so that
// no earlier commit is needed.
func (s *Summary) Completes(last *Summary, c *dag.Committee) bool {
	return s.Index == 1 || s.Leader().Round <= last.Horizon(c)
}

func (w *writer) summary(s Summary) {
	w.U64(uint64(s.Index))
	w.Digest(s.Previous)
	w.U16(uint16(s.Rank))
	w.U64(uint64(s.Time))
	w.Digest(s.Schedule)
	codec.WriteList(&w.Writer, s.Blocks, func(d Delivery) {
		w.ref(d.Ref)
		w.U64(uint64(d.Time))
	})
}

func (r reader) summary() Summary {
	s := Summary{Index: r.index(), Previous: r.Digest(), Rank: committer.Rank(r.U16()), Time: dag.Time(r.U64()), Schedule: r.Digest()}
	s.Blocks = codec.ReadList(r.Reader, deliveryBytes, func() Delivery { return Delivery{r.ref(), dag.Time(r.U64())} })
	if s.Index == 0 || len(s.Blocks) == 0 {
		r.Fail(errors.New("a commit has index 0 or no leader"))
	}
	return s
}

// signatureOf returns the signature's place in an encoded block.
func signatureOf(block []byte) []byte { return block[12:][:len(crypto.Signature{})] }

// EncodeFullCommit encodes a commit with its blocks, for a reader that has no log. The blocks' signatures are zeroed:
// an author can make many signatures for one digest, so validators need not hold the same signature.
func EncodeFullCommit(s Summary, blocks []*dag.Block) []byte {
	w := begin(kindFullCommit, 0)
	w.summary(s)
	for _, b := range blocks {
		w.Bytes(b.Bytes())
		written := w.Writer[len(w.Writer)-len(b.Bytes()):]
		clear(signatureOf(written))
	}
	return w.Writer
}

// DecodeFullCommit returns a commit and the blocks that it names. The blocks share memory with data.
func DecodeFullCommit(c *dag.Committee, data []byte) (Summary, []*dag.Block, error) {
	r := openAs(kindFullCommit, data)
	s := r.summary()
	var blocks []*dag.Block
	for i := 0; i < len(s.Blocks) && r.Err() == nil; i++ {
		b, err := dag.ParseBlock(c, r.Bytes())
		switch {
		case err != nil:
			r.Fail(err)
		case Delivery{b.Ref(), b.Time()} != s.Blocks[i]:
			r.Fail(fmt.Errorf("block %v is not the one that it names", b.Ref()))
		case b.Header().Signature != crypto.Signature{}:
			r.Fail(fmt.Errorf("block %v has a signature", b.Ref()))
		}
		blocks = append(blocks, b)
	}
	if err := r.Finish("commit"); err != nil {
		return Summary{}, nil, err
	}
	return s, blocks, nil
}
