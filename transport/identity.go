package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/knownkey"
)

// An identity is a node's key in the form that TLS needs.
type identity struct {
	key         crypto.PublicKey
	signer      crypto.Signer
	certificate []byte
	signing     chan struct{} // semaphore of maxSigning
}

func newIdentity(signer crypto.Signer) (*identity, error) {
	key, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return nil, err
	}
	signer = knownkey.Signer{Signer: signer, Key: key}
	// Peers read nothing but the key.
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: key.String()},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
	if err != nil {
		return nil, fmt.Errorf("signing the certificate: %w", err)
	}
	return &identity{key, signer, certificate, make(chan struct{}, maxSigning)}, nil
}

// config returns the TLS settings of either side of a connection.
//
// check is shown the key that the other side claims. TLS verifies the proof
// afterwards, so the key means nothing until the handshake has succeeded.
func (id *identity) config(signer crypto.Signer, names []string, check func(crypto.PublicKey) error) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		MaxVersion:   tls.VersionTLS13,
		NextProtos:   names,
		Certificates: []tls.Certificate{{Certificate: [][]byte{id.certificate}, PrivateKey: signer}},

		// These two turn off the checks of authorities, names and dates, but not
		// the proof that the other side holds its certificate's key.
		InsecureSkipVerify: true,
		ClientAuth:         tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			// TLS lets a handshake pass in which one side ignores ALPN.
			if !slices.Contains(names, state.NegotiatedProtocol) {
				return fmt.Errorf("the other side does not speak %s", strings.Join(names, " or "))
			}
			if len(state.PeerCertificates) != 1 {
				return fmt.Errorf("the other side sent %d certificates, not one", len(state.PeerCertificates))
			}
			key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
			if !ok || len(key) != ed25519.PublicKeySize {
				return errors.New("the other side's key is not an Ed25519 key")
			}
			return check(crypto.PublicKey(key))
		},

		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

func (id *identity) clientConfig(p protocols, voucher string, check func(crypto.PublicKey) error) *tls.Config {
	config := id.config(id.signer, p.names(), check)
	config.NextProtos = append(p.names(), voucher)
	return config
}

// serverConfig is for one handshake, which gives up its wait for the signer when
// ctx is done.
func (id *identity) serverConfig(ctx context.Context, protocol string, r *ration, check func(crypto.PublicKey) error) *tls.Config {
	return id.config(rationedSigner{id.signer, ctx, id.signing, r}, []string{protocol}, check)
}
