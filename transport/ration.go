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
// that also signs blocks. So signatures are rationed. A peer shows a voucher in its ClientHello,
// which gives it a ration that strangers cannot spend. A voucher authenticates nothing.
const (
	// These two are part of the wire protocol.
	voucherPrefix = "odontoceti/pass/"
	voucherDomain = "odontoceti pass"

	// Each ration has room for rationBurst signatures, which covers a peer's quick retries. It
	// grows back by one in a rationInterval, which leaves the signer free for blocks.
	rationBurst    = 16
	rationInterval = 250 * time.Millisecond
	// maxSigning limits the signatures in progress for incoming handshakes, so that a slow signer
	// does not have a queue of them in front of the next block.
	maxSigning = 4
)

var errRationSpent = errors.New("too many handshakes: the caller's ration of signatures is spent")

// A ration limits the rate of signatures. Each one costs a rationInterval of future time.
type ration struct {
	burst int

	mu sync.Mutex
	// paidUntil is when the ration will be whole again.
	paidUntil time.Time
}

// take spends one signature, and reports whether there was one to spend.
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
	if granted := s.ration.take(); !granted {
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

func voucherDigest(acceptor crypto.PublicKey, protocol string) crypto.Digest {
	return crypto.Hash(voucherDomain, append(acceptor[:], protocol...))
}

// voucher returns the ALPN name by which a peer knows this node's calls. It is always made for
// the name of version 1, which every release can check.
func (id *identity) voucher(peer crypto.PublicKey, protocol string) (string, error) {
	signature, err := crypto.Sign(id.signer, voucherDigest(peer, protocol))
	return fmt.Sprintf("%s%v/%v", voucherPrefix, id.key, signature), err
}

// parseVoucher returns who claims to have made a voucher, and the signature that would prove it.
func parseVoucher(name string) (key crypto.PublicKey, signature crypto.Signature, ok bool) {
	text, ok := strings.CutPrefix(name, voucherPrefix)
	if !ok {
		return key, signature, false
	}
	keyText, signatureText, _ := strings.Cut(text, "/")
	if err := key.UnmarshalText([]byte(keyText)); err != nil {
		return key, signature, false
	}
	err := signature.UnmarshalText([]byte(signatureText))
	return key, signature, err == nil
}

// rationFor returns the ration of the peer whose voucher is the last of a caller's ALPN names, or
// else the ration that all other callers share.
func (e *Endpoint) rationFor(names []string) *ration {
	key, signature, ok := parseVoucher(names[len(names)-1])
	if !ok {
		return &e.strangers
	}
	l := e.byKey[key]
	if l == nil || !crypto.Verify(key, voucherDigest(e.tcp.identity.key, e.protocols.oneWay), signature) {
		return &e.strangers
	}
	return &l.ration
}
