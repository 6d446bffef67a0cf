package consensus

import (
	stdcrypto "crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/knownkey"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A guardedSigner is an application's signer whose calls are timed, and whose panic is an error.
type guardedSigner struct {
	crypto.Signer
	watch *watch
}

func isLocal(signer crypto.Signer) bool {
	_, local := signer.(ed25519.PrivateKey)
	return local
}

func guardSigner(signer crypto.Signer, key crypto.PublicKey, w *watch) crypto.Signer {
	if isLocal(signer) {
		return signer // wrapped, it would have each of its signatures verified
	}
	return guardedSigner{knownkey.Signer{Signer: signer, Key: key}, w}
}

func (s guardedSigner) Sign(random io.Reader, digest []byte, opts stdcrypto.SignerOpts) (signature []byte, err error) {
	defer s.watch.end(s.watch.begin())
	err = lifecycle.Guard("the signer", func() error {
		signature, err = s.Signer.Sign(random, digest, opts)
		return err
	})
	return signature, err
}

// signBlocks signs the drafts for a key that is not local.
func (c *Core) signBlocks() error {
	for {
		select {
		case <-c.life.Done():
			return nil
		case draft := <-c.drafts:
			c.step(c.sign(draft))
		}
	}
}

// sign encodes, hashes and signs a draft, and returns the event that tells the engine.
func (c *Core) sign(draft *dag.Draft) func(time.Time) {
	b, err := draft.Sign(c.config.Committee, c.config.Signer)
	if err != nil {
		err = fmt.Errorf("signing round %d: %w", draft.Round, err)
	}
	return func(now time.Time) { c.engine.BlockSigned(now, b, err) }
}

// signCommits reads the commits that the engine wants signed. It uses the storage, so Run must wait
// for it to end. It therefore never calls the signer, which may hang, but starts a guest to do that.
func (c *Core) signCommits() error {
	for {
		var attest engine.Attest
		select {
		case <-c.life.Done():
			return nil
		case attest = <-c.attests:
		}
		switch commit, err := c.journal.Commit(attest.End, attest.Index); {
		case errors.Is(err, ErrTrimmed):
			c.step(func(now time.Time) { c.engine.CommitSigned(now, nil, nil) })
		case err != nil:
			return err
		default:
			c.guests.Go(func() {
				reply, err := wire.SignCommit(c.config.Committee, c.config.Signer, &commit.Summary)
				c.step(func(now time.Time) { c.engine.CommitSigned(now, reply, err) })
			})
		}
	}
}
