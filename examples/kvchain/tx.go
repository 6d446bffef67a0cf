package main

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A kind tells what a transaction does.
type kind uint8

const (
	kindTransfer kind = 1 // Its body is: recipient (32) | amount (8).
	kindChange   kind = 2 // Its body is the next roster.
)

// A transaction is encoded, with integers in big-endian order, as:
//
//	sender (32) | nonce (8) | fee (8) | kind (1) | body | signature (64)
type transaction struct {
	from  crypto.PublicKey
	nonce chain.Sequence
	fee   coins
	kind  kind

	// Only a transfer has these.
	to     crypto.PublicKey
	amount coins

	// Only a change has this.
	roster roster
}

func transfer(to crypto.PublicKey, amount, fee coins) transaction {
	return transaction{kind: kindTransfer, to: to, amount: amount, fee: fee}
}

func change(next roster, fee coins) transaction {
	return transaction{kind: kindChange, roster: next, fee: fee}
}

// checkTransaction is every node's Config.Check. It must verify the signature, or anybody could use up another
// sender's nonces. It must not look at the state, because validators run it at different heights.
func checkTransaction(chainName string, data []byte) error {
	tx, ok := parse(data)
	if !ok {
		return errors.New("it is not a well-formed transfer or change of validators")
	}
	if tx.fee < tx.leastFee() {
		return fmt.Errorf("its fee is %d, and must be at least %d", tx.fee, tx.leastFee())
	}
	end := len(data) - len(crypto.Signature{})
	if !crypto.Verify(tx.from, signedDigest(chainName, data[:end]), crypto.Signature(data[end:])) {
		return fmt.Errorf("it is not signed by its sender for chain %q", chainName)
	}
	return nil
}

// signedDigest covers the chain's name, so a transaction counts on no other chain.
func signedDigest(chainName string, unsigned []byte) crypto.Digest {
	return crypto.Hash("kvchain transaction", append(appendString(nil, chainName), unsigned...))
}

// sign returns the bytes to submit. The signer has the key of tx.from.
func (tx transaction) sign(chainName string, signer crypto.Signer) ([]byte, error) {
	unsigned := tx.append(nil)
	signature, err := crypto.Sign(signer, signedDigest(chainName, unsigned))
	if err != nil {
		return nil, err
	}
	return append(unsigned, signature[:]...), nil
}

// append encodes all but the signature.
func (tx transaction) append(out []byte) []byte {
	out = append(out, tx.from[:]...)
	out = binary.BigEndian.AppendUint64(out, uint64(tx.nonce))
	out = binary.BigEndian.AppendUint64(out, uint64(tx.fee))
	out = append(out, byte(tx.kind))
	if tx.kind == kindChange {
		return tx.roster.append(out)
	}
	out = append(out, tx.to[:]...)
	return binary.BigEndian.AppendUint64(out, uint64(tx.amount))
}

// parseChecked reads a transaction that has passed [checkTransaction]. A node shows no others to its application.
func parseChecked(data []byte) transaction {
	tx, _ := parse(data)
	return tx
}

// parse reports whether data is well formed. It does not verify the signature.
func parse(data []byte) (transaction, bool) {
	var tx transaction
	in := cryptobyte.String(data)
	ok := tx.readHead(&in) && tx.readBody(&in)
	return tx, ok && len(in) == len(crypto.Signature{})
}

func (tx *transaction) readHead(in *cryptobyte.String) bool {
	return in.CopyBytes(tx.from[:]) &&
		in.ReadUint64((*uint64)(&tx.nonce)) &&
		in.ReadUint64((*uint64)(&tx.fee)) &&
		in.ReadUint8((*uint8)(&tx.kind))
}

func (tx *transaction) readBody(in *cryptobyte.String) bool {
	switch tx.kind {
	case kindTransfer:
		return in.CopyBytes(tx.to[:]) && in.ReadUint64((*uint64)(&tx.amount))
	case kindChange:
		return tx.roster.read(in)
	}
	return false
}

func appendString(out []byte, s string) []byte {
	out = binary.BigEndian.AppendUint32(out, uint32(len(s)))
	return append(out, s...)
}
