package abcinode

import (
	"bytes"
	"iter"
	"math"
	"math/big"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// CheckTx tells neither who has signed a transaction nor what it pays, and other nodes cannot verify the gas that it
// reports. So for a Cosmos SDK application, a node reads all three from the transaction's bytes.

// sdkTraits only arrange the node's own mempool, so nodes need not agree on them.
type sdkTraits struct {
	// account stands for the first signer. It is "" if that is not known.
	account  string
	priority chain.Priority
}

// These are the numbers of fields in the SDK's cosmos.tx.v1beta1.
const (
	rawBody, rawAuthInfo = 1, 2
	bodyMessages         = 1
	messageType          = 1
	authSigners, authFee = 1, 2
	signerKey            = 1
	feeCoins, feeGas     = 1, 2
	coinAmount           = 2
)

// readSDK returns a transaction's traits, and whether it looks like a transaction of the SDK. It treats a repeated
// field exactly as the SDK does. Otherwise a transaction could pose as another account's, or as one that pays more.
func readSDK(tx []byte) (traits sdkTraits, ok bool) {
	auth := lastOf(tx, rawAuthInfo)
	for signer := range fieldsOf(auth, authSigners) {
		if key := mergerOf(signer.bytes, signerKey); len(key) > 0 { // A signer may leave it out once the chain knows it.
			hash := hashOf(key)
			traits.account = string(hash[:])
		}
		traits.priority = gasPrice(mergerOf(auth, authFee), declaredGas(tx))
		return traits, true
	}
	return traits, false
}

// declaredGas returns the gas limit of an SDK transaction, and 0 for any other. The blocks of Version2 depend on this
// function, so it must never change. Protobuf lets a field be repeated, and a repetition must not hide the limit. So
// any one message is enough to make it an SDK transaction, and the highest limit counts.
func declaredGas(tx []byte) (gas uint64) {
	for typeURL := range fieldsOf(tx, rawBody, bodyMessages, messageType) {
		if !bytes.HasPrefix(typeURL.bytes, []byte("/")) {
			continue
		}
		for limit := range fieldsOf(tx, rawAuthInfo, authFee, feeGas) {
			gas = max(gas, limit.number)
		}
		break
	}
	return gas
}

// gasPrice returns the SDK's default priority, but in millionths. That is the fee for one unit of gas, in whichever of
// the fee's coins gives the smallest number.
func gasPrice(fee []byte, limit uint64) (least chain.Priority) {
	const mostDigits = 80 // An amount has at most 256 bits.
	gas := new(big.Int).SetUint64(max(limit, 1))
	for coin := range fieldsOf(fee, feeCoins) {
		digits := lastOf(coin.bytes, coinAmount)
		amount, ok := new(big.Int).SetString(string(digits[:min(len(digits), mostDigits)])+"000000", 10)
		if !ok || amount.Sign() <= 0 {
			return 0
		}
		price := chain.Priority(math.MaxInt64 - 1) // A tick has the highest.
		if amount.Quo(amount, gas).Cmp(big.NewInt(int64(price))) < 0 {
			price = chain.Priority(amount.Int64())
		}
		if price == 0 {
			return 0
		}
		if least == 0 || price < least {
			least = price
		}
	}
	return least
}

// A field of a protobuf message is bytes or a number.
type field struct {
	bytes  []byte
	number uint64
}

// lastOf returns the value of a field of bytes or text, in which each repetition replaces the one before.
func lastOf(message []byte, number protowire.Number) (value []byte) {
	for f := range fieldsOf(message, number) {
		value = f.bytes
	}
	return value
}

// mergerOf returns the value of a field that is a message, to which each repetition adds.
func mergerOf(message []byte, number protowire.Number) (value []byte) {
	for f := range fieldsOf(message, number) {
		value = append(value, f.bytes...)
	}
	return value
}

// fieldsOf yields the fields at the end of a path through nested messages. It reads each message up to anything that is malformed.
func fieldsOf(message []byte, path ...protowire.Number) iter.Seq[field] {
	return func(yield func(field) bool) { walk(message, path, yield) }
}

// walk reports whether yield wants more.
func walk(message []byte, path []protowire.Number, yield func(field) bool) bool {
	for len(message) > 0 {
		number, f, size := readField(message)
		if size < 0 {
			break
		}
		message = message[size:]
		switch {
		case number != path[0]:
		case len(path) == 1 && !yield(f), len(path) > 1 && !walk(f.bytes, path[1:], yield):
			return false
		}
	}
	return true
}

// readField returns a negative size if the message does not begin with a field.
func readField(message []byte) (number protowire.Number, f field, size int) {
	number, kind, size := protowire.ConsumeField(message)
	if size < 0 {
		return 0, f, size
	}
	_, _, tagSize := protowire.ConsumeTag(message)
	if kind == protowire.BytesType {
		f.bytes, _ = protowire.ConsumeBytes(message[tagSize:])
	}
	if kind == protowire.VarintType {
		f.number, _ = protowire.ConsumeVarint(message[tagSize:])
	}
	return number, f, size
}

// describe returns a transaction's traits, and whether it is one of an SDK application. The caller holds the application lock.
//
// Anyone can make another application's transaction look like one of the SDK. So at the first that does, the node asks the application.
func (n *Node) describe(tx []byte) (traits sdkTraits, isSDK bool, err error) {
	traits, ok := readSDK(tx)
	if ok && n.isSDK == nil {
		response, err := call(n.calls, "Query", n.config.Application.Query, &abci.RequestQuery{Path: "/app/version"})
		if isBroken(err) {
			return traits, false, err
		}
		n.isSDK = new(response.GetCodespace() == "sdk")
	}
	isSDK = ok && *n.isSDK
	if !isSDK || n.origin.version == Version1 { // That has neither batches nor priorities.
		traits = sdkTraits{}
	}
	return traits, isSDK, nil
}
