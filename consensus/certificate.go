package consensus

import (
	"bytes"
	"context"
	"errors"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Certificate proves the index and the digest of a commit to anyone who knows the committee. It
// has the signatures of more stake than can be faulty, so an honest validator has signed it.
type Certificate []byte

// Verify checks the signatures against committee, and returns the index and the digest of the
// commit that they prove.
func (c Certificate) Verify(committee *dag.Committee) (Index, crypto.Digest, error) {
	if err := checkCommittee(committee); err != nil {
		return 0, crypto.Digest{}, err
	}
	certificate, err := wire.VerifyCertificate(committee, c)
	return Index(certificate.Index), certificate.Digest, err
}

// A Checkpoint is the certificate of a commit, together with all that a Core needs to go on from
// that commit. Pass it as [Config.Checkpoint]. The Core verifies it, so its source need not be
// trusted. It takes about 130 bytes for each block of the last [dag.Params.Depth] rounds.
type Checkpoint []byte

// Verify checks the checkpoint against committee, and returns the index and the digest of its
// commit.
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

// Certificate waits until this validator has the commit with the given index, and then collects the
// peers' signatures of it. That takes validators with [dag.Committee.Weak] stake, by default more
// than two fifths, that still have the commit in their logs. It keeps asking until ctx is done.
//
// The error wraps [ErrTrimmed] if the commit is no longer in this validator's log, and
// [ErrEpochEnded] if the epoch has ended before it.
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

// Checkpoint waits until this validator has the commit with the given index, and returns a
// checkpoint for it. It collects signatures as [Core.Certificate] does. The log must still have the
// [dag.Params.Depth] rounds before the commit, or the error wraps [ErrTrimmed].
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
