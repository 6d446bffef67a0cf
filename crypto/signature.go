package crypto

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/curve"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// A Signature is an Ed25519 signature of a [Digest]. Its text form is
// hexadecimal.
//
// Only digests are signed. Whatever TLS signs with the same key is longer than
// a digest, so neither kind of signature can pass for the other.
type Signature [64]byte

// String returns s in hexadecimal.
func (s Signature) String() string { return hex.EncodeToString(s[:]) }

// MarshalText returns s in hexadecimal.
func (s Signature) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText reads a hexadecimal signature.
func (s *Signature) UnmarshalText(text []byte) error { return decodeHex(s[:], text, "signature") }

// Sign signs digest. It fails if signer does, or returns a signature that does
// not verify.
func Sign(signer Signer, digest Digest) (Signature, error) {
	public, err := PublicKeyOf(signer)
	if err != nil {
		return Signature{}, err
	}
	if key, local := signer.(ed25519.PrivateKey); local {
		// This gives the same signature as the standard library, in less time.
		return Signature(voi.Sign(voi.PrivateKey(key), digest[:])), nil
	}
	raw, err := signer.Sign(rand.Reader, digest[:], crypto.Hash(0))
	if err != nil {
		return Signature{}, fmt.Errorf("crypto: signing: %w", err)
	}
	// A bad signature would be logged for good and refused by every peer, so
	// that of an outside signer is checked first.
	if !voi.VerifyWithOptions(public[:], digest[:], raw, zip215()) {
		return Signature{}, errors.New("crypto: the signer returned an invalid signature")
	}
	return Signature(raw), nil
}

// Verify reports whether signature is key's signature of digest. It accepts the same signatures as
// a [Verifier], and is quicker for a key that is used only once.
func Verify(key PublicKey, digest Digest, signature Signature) bool {
	options := *voi.VerifyOptionsZIP_215
	options.AllowSmallOrderA = false
	return voi.VerifyWithOptions(key[:], digest[:], signature[:], &voi.Options{Verify: &options})
}

// A Verifier checks the signatures of one key. It computes tables for that key once, which makes
// each check quicker. It is safe for concurrent use.
type Verifier struct {
	key *voi.ExpandedPublicKey
}

// NewVerifier returns a Verifier for key. It refuses a key that is not a point on the curve. It
// also refuses a key of small order, because anyone can sign for such a key.
func NewVerifier(key PublicKey) (*Verifier, error) {
	var point curve.EdwardsPoint
	if _, err := point.SetCompressedY((*curve.CompressedEdwardsY)(&key)); err != nil {
		return nil, fmt.Errorf("crypto: %v is not an Ed25519 public key: %w", key, err)
	}
	if point.IsSmallOrder() {
		return nil, fmt.Errorf("crypto: public key %v has small order: anyone could sign for it", key)
	}
	expanded, err := voi.NewExpandedPublicKey(key[:])
	if err != nil {
		return nil, fmt.Errorf("crypto: public key %v: %w", key, err)
	}
	return &Verifier{expanded}, nil
}

// Verify reports whether signature is the key's signature of digest.
func (v *Verifier) Verify(digest Digest, signature Signature) bool {
	return v.key != nil && voi.VerifyExpandedWithOptions(v.key, digest[:], signature[:], zip215())
}

// A Batch verifies many signatures at once, in about half the time. Under ZIP-215
// it accepts exactly what [Verifier.Verify] does. The zero value is empty.
type Batch struct {
	entries voi.BatchVerifier
	size    int
}

// Add adds a signature of digest by the key of v, which is from [NewVerifier].
func (b *Batch) Add(v *Verifier, digest Digest, signature Signature) {
	b.entries.AddExpandedWithOptions(v.key, digest[:], signature[:], zip215())
	b.size++
}

// Verify reports whether every signature added is valid.
func (b *Batch) Verify() bool { return b.size == 0 || b.entries.VerifyBatchOnly(rand.Reader) }

func zip215() *voi.Options { return &voi.Options{Verify: voi.VerifyOptionsZIP_215} }
