package chainsim

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An archive has every header that any host has made, and every signature that the faulty have seen or made.
type archive struct {
	// all has them in the order of their making, so each comes after its parent.
	all      []*exhibit
	byDigest map[crypto.Digest]*exhibit
}

// An exhibit is one header of an archive.
type exhibit struct {
	header     *format.Header
	digest     crypto.Digest
	epoch      *format.Epoch
	signatures []format.Signature
}

// collect takes the headers that a host has made.
func (a *archive) collect(s *applier.State) {
	for _, u := range s.Unsigned {
		if a.byDigest[u.Digest] == nil {
			x := &exhibit{header: u.Header, digest: u.Digest, epoch: s.Signed.Epoch}
			a.all = append(a.all, x)
			a.byDigest[u.Digest] = x
		}
	}
}

// parent returns nil for the first header.
func (a *archive) parent(x *exhibit) *exhibit { return a.byDigest[x.header.Parent] }

// add keeps a validator's signature, unless it has that.
func (x *exhibit) add(key crypto.PublicKey, signature crypto.Signature) {
	if _, found := x.signatureOf(key); !found {
		author, _ := x.epoch.Committee.Author(key)
		x.signatures = append(x.signatures, format.Signature{Author: author, Signature: signature})
	}
}

func (x *exhibit) signatureOf(key crypto.PublicKey) (_ crypto.Signature, found bool) {
	i := slices.IndexFunc(x.signatures, func(s format.Signature) bool { return x.epoch.Validators[s.Author].Key == key })
	if i < 0 {
		return crypto.Signature{}, false
	}
	return x.signatures[i].Signature, true
}

// voteOf returns that of a faulty validator, which signs anything.
func (x *exhibit) voteOf(h *host) mesh.HeaderSignature {
	signature, found := x.signatureOf(h.key)
	if !found {
		var err error
		signature, err = crypto.Sign(h.signer, x.epoch.Statement(x.digest))
		if err != nil {
			h.world.fail(ErrHalted, "host %d: %v", h.number, err)
		}
		x.add(h.key, signature)
	}
	return mesh.HeaderSignature{Height: x.header.Height, Header: x.digest, State: x.header.State, Signature: signature}
}

// signed returns the header with all its signatures.
func (x *exhibit) signed() *format.Header { return x.header.SignedBy(x.signatures) }
