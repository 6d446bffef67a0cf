package consensus

import (
	"bytes"
	"context"
	"errors"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Certificate proves the index and digest of a commit to anyone who knows the
// committee: it has the signatures of more stake than can be Byzantine.
type Certificate []byte

// Verify returns the commit that c proves in committee.
func (c Certificate) Verify(committee *dag.Committee) (Index, crypto.Digest, error) {
	if err := checkCommittee(committee); err != nil {
		return 0, crypto.Digest{}, err
	}
	certificate, err := wire.VerifyCertificate(committee, c)
	return Index(certificate.Index), certificate.Digest, err
}

// A Checkpoint is a commit's certificate, and all that a validator needs to go on
// from there: see [Config.Checkpoint]. It may come from an untrusted source. It
// has about 130 bytes for each block of the last [dag.Params.Depth] rounds.
type Checkpoint []byte

// Verify returns the commit that c proves in committee.
func (c Checkpoint) Verify(committee *dag.Committee) (Index, crypto.Digest, error) {
	if err := checkCommittee(committee); err != nil {
		return 0, crypto.Digest{}, err
	}
	checkpoint, err := wire.VerifyCheckpoint(committee, c)
	if err != nil {
		return 0, crypto.Digest{}, err
	}
	return Index(checkpoint.Last().Index), checkpoint.Last().Digest(), nil
}

// A collection is the callers that wait for one certificate.
type collection struct {
	callers     int
	certificate []byte // set before done is closed
	done        chan struct{}
}

// Certificate waits for a commit, and collects signatures of it from the peers.
// It needs [dag.Committee.Weak] stake that still has the commit in its log, and
// keeps asking until ctx is done.
func (c *Core) Certificate(ctx context.Context, index Index) (Certificate, error) {
	v, err := c.awaitCommit(ctx, index)
	if err != nil {
		return nil, err
	}
	if _, err := c.journal.Commit(v.end, index.wire()); err != nil {
		return nil, c.readError(index, err)
	}
	// The engine collects only so many certificates at once, so a caller first takes a token.
	if err := c.life.Wait(ctx, c.collectors); err != nil {
		return nil, err
	}
	defer func() { c.collectors <- struct{}{} }()
	col := c.join(index.wire())
	defer c.leave(index.wire(), col)
	for {
		// The epoch may yet turn out to end before the commit.
		v, err = c.awaitCommit(ctx, index)
		if err != nil {
			return nil, err
		}
		select {
		case <-col.done:
			return bytes.Clone(col.certificate), nil
		case <-v.stale:
		case <-ctx.Done():
		case <-c.life.Done():
		}
	}
}

// Checkpoint waits for a commit and returns its checkpoint. The log must still
// have the [dag.Params.Depth] rounds before the commit.
func (c *Core) Checkpoint(ctx context.Context, index Index) (Checkpoint, error) {
	v, err := c.awaitCommit(ctx, index)
	if err != nil {
		return nil, err
	}
	checkpoint, err := c.journal.Checkpoint(v.end, index.wire())
	if err != nil {
		return nil, c.readError(index, err)
	}
	checkpoint.Certificate, err = c.Certificate(ctx, index)
	if err != nil {
		return nil, err
	}
	return checkpoint.Encode(), nil
}

func (c *Core) awaitCommit(ctx context.Context, index Index) (*view, error) {
	if index == 0 {
		return nil, errors.New("consensus: there is no commit 0: the first is 1")
	}
	return c.awaitAfter(ctx, index-1)
}

// join adds a caller to the collection of a certificate, which the first caller starts.
func (c *Core) join(index wire.Index) *collection {
	c.mu.Lock()
	defer c.mu.Unlock()
	col := c.certificates[index]
	if col == nil {
		col = &collection{done: make(chan struct{})}
		c.certificates[index] = col
		c.engine.Certify(index)
		c.tick.Raise()
	}
	col.callers++
	return col
}

// leave undoes join. The last caller to leave abandons a collection that is not finished.
func (c *Core) leave(index wire.Index, col *collection) {
	c.mu.Lock()
	defer c.mu.Unlock()
	col.callers--
	if col.callers == 0 && c.certificates[index] == col {
		delete(c.certificates, index)
		c.engine.Abandon(index)
	}
}

// certified answers the callers that wait for a certificate. It is called in a step, which holds the lock.
func (c *Core) certified(certificate wire.Certificate) {
	if col := c.certificates[certificate.Index]; col != nil {
		col.certificate = certificate.Encode()
		close(col.done)
		delete(c.certificates, certificate.Index)
	}
}
