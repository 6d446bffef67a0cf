package transport

import (
	"context"
	stdcrypto "crypto"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A TLS server signs before it learns who is calling, and the signer may be a hardware module
// that also signs blocks. So signatures are rationed. A peer shows a pass in its ClientHello, which
// gives it a ration that strangers cannot spend. A pass authenticates nothing.
const (
	passPrefix = "odontoceti/pass/"

	// Each ration has room for rationBurst signatures, and grows back by one in a rationInterval.
	rationBurst    = 16
	rationInterval = 250 * time.Millisecond
	// maxSigning limits the signatures in progress for incoming handshakes.
	maxSigning = 4
)

var errRationSpent = errors.New("too many handshakes: the caller's ration of signatures is spent")

type ration struct {
	burst int

	mu        sync.Mutex
	paidUntil time.Time
}

func (r *ration) take() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	owed := max(r.paidUntil.Sub(now), 0) + rationInterval
	if owed > time.Duration(r.burst)*rationInterval {
		return false
	}
	r.paidUntil = now.Add(owed)
	return true
}

// A rationedSigner serves one incoming handshake, and gives up its wait when ctx is done.
type rationedSigner struct {
	crypto.Signer
	ctx    context.Context
	slots  chan struct{}
	ration *ration
}

func (s rationedSigner) Sign(random io.Reader, msg []byte, opts stdcrypto.SignerOpts) ([]byte, error) {
	if !s.ration.take() {
		return nil, errRationSpent
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
		return s.Signer.Sign(random, msg, opts)
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	}
}

func passDigest(acceptor crypto.PublicKey, protocol string) crypto.Digest {
	return crypto.Hash("odontoceti pass", append(acceptor[:], protocol...))
}

// pass returns the ALPN name by which a peer knows this node's calls.
func (id *identity) pass(peer crypto.PublicKey, protocol string) (string, error) {
	signature, err := crypto.Sign(id.signer, passDigest(peer, protocol))
	return fmt.Sprintf("%s%v/%v", passPrefix, id.key, signature), err
}

// rationFor returns the ration of the peer whose pass is the last of the names offered, or
// else that which all other callers share.
func (e *Endpoint) rationFor(offered []string) *ration {
	text, isPass := strings.CutPrefix(offered[len(offered)-1], passPrefix)
	keyText, signatureText, _ := strings.Cut(text, "/")
	var key crypto.PublicKey
	var signature crypto.Signature
	if isPass && key.UnmarshalText([]byte(keyText)) == nil && signature.UnmarshalText([]byte(signatureText)) == nil {
		if l := e.byKey[key]; l != nil && crypto.Verify(key, passDigest(e.tcp.identity.key, e.protocol), signature) {
			return &l.ration
		}
	}
	return &e.strangers
}
