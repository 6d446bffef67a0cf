package main

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A transaction is, with integers in big-endian order:
//
//	sender (32) | kind (1) | body | signature (64)
const (
	kindTransfer = 1 // body: nonce (8) | recipient (32) | amount (8)
	kindChange   = 2 // body: the next roster

	maxTransactionBytes = 32 << 10
)

// A transaction has either a transfer or a change.
type transaction struct {
	from     crypto.PublicKey
	transfer *transfer
	change   *roster
}

type transfer struct {
	nonce  uint64
	to     crypto.PublicKey
	amount uint64
}

func signTransfer(chain string, sender crypto.Signer, t transfer) ([]byte, error) {
	body := []byte{kindTransfer}
	body = binary.BigEndian.AppendUint64(body, t.nonce)
	body = append(body, t.to[:]...)
	body = binary.BigEndian.AppendUint64(body, t.amount)
	return sign(chain, sender, body)
}

func signChange(chain string, admin crypto.Signer, next roster) ([]byte, error) {
	return sign(chain, admin, next.append([]byte{kindChange}))
}

func sign(chain string, sender crypto.Signer, body []byte) ([]byte, error) {
	from, err := crypto.PublicKeyOf(sender)
	if err != nil {
		return nil, err
	}
	tx := append(from[:], body...)
	signature, err := crypto.Sign(sender, signedDigest(chain, tx))
	if err != nil {
		return nil, err
	}
	return append(tx, signature[:]...), nil
}

// signedDigest covers the chain's name, so a transaction counts on no other chain.
func signedDigest(chain string, unsigned []byte) crypto.Digest {
	return crypto.Hash("kvchain transaction", append(appendString(nil, chain), unsigned...))
}

// check is the nodes' Config.Check. Validators run it at different
// points of the order, so it must not look at balances, nonces or who the admin is.
func check(chain string, data []byte) error {
	tx, err := parseTransaction(data)
	if err != nil {
		return err
	}
	end := len(data) - len(crypto.Signature{})
	if !crypto.Verify(tx.from, signedDigest(chain, data[:end]), crypto.Signature(data[end:])) {
		return fmt.Errorf("it is not signed by its sender for chain %q", chain)
	}
	return nil
}

// parseTransaction does not verify the signature.
func parseTransaction(data []byte) (transaction, error) {
	var tx transaction
	in := cryptobyte.String(data)
	ok := tx.read(&in)
	if !ok || len(in) != len(crypto.Signature{}) {
		return transaction{}, errors.New("it is not a well-formed transfer or change of validators")
	}
	return tx, nil
}

// read takes all but the signature from in, and reports whether that was well formed.
func (tx *transaction) read(in *cryptobyte.String) bool {
	var kind uint8
	if !in.CopyBytes(tx.from[:]) || !in.ReadUint8(&kind) {
		return false
	}
	switch kind {
	case kindTransfer:
		tx.transfer = new(transfer)
		return tx.transfer.read(in)
	case kindChange:
		tx.change = new(roster)
		return tx.change.read(in)
	}
	return false
}

func (t *transfer) read(in *cryptobyte.String) bool {
	return in.ReadUint64(&t.nonce) && in.CopyBytes(t.to[:]) && in.ReadUint64(&t.amount)
}

func appendString(out []byte, s string) []byte {
	out = binary.BigEndian.AppendUint32(out, uint32(len(s)))
	return append(out, s...)
}
