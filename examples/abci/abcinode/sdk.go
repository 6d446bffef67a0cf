package abcinode

import (
	"iter"
	"math"
	"math/big"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// CheckTx tells neither who has signed a transaction nor what it pays. For the Cosmos SDK, a node reads both from the bytes.
// They only arrange its own mempool, so nodes need not agree on them.

type sdkTraits struct {
	// account stands for the first signer. It is "" if the transaction need not follow any other.
	account  string
	priority chain.Priority
}

// These are the numbers of fields in the SDK's cosmos.tx.v1beta1.
const (
	rawBody, rawAuthInfo = 1, 2
	bodyUnordered        = 4
	authSigners, authFee = 1, 2
	signerKey            = 1
	feeCoins, feeGas     = 1, 2
	coinAmount           = 2
)

// readSDK returns a transaction's traits, and whether it looks like one of the SDK.
func readSDK(tx []byte) (traits sdkTraits, ok bool) {
	auth := fieldOf(tx, rawAuthInfo).bytes
	signer := fieldOf(auth, authSigners).bytes
	if signer == nil {
		return traits, false
	}
	if unordered := fieldOf(fieldOf(tx, rawBody).bytes, bodyUnordered).number != 0; !unordered {
		// A signer may leave out its key once the chain knows it. All who do so share a line.
		key := hashOf(fieldOf(signer, signerKey).bytes)
		traits.account = string(key[:])
	}
	traits.priority = gasPrice(fieldOf(auth, authFee).bytes)
	return traits, true
}

// gasPrice is the SDK's default priority, the least of a fee's amounts for one unit of gas, but in millionths.
func gasPrice(fee []byte) (least chain.Priority) {
	const mostDigits = 80 // An amount has at most 256 bits.
	gas := new(big.Int).SetUint64(max(fieldOf(fee, feeGas).number, 1))
	for coin := range fieldsOf(fee, feeCoins) {
		digits := fieldOf(coin.bytes, coinAmount).bytes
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

// fieldOf returns the first field that has a number, or the zero field.
func fieldOf(message []byte, want protowire.Number) field {
	for f := range fieldsOf(message, want) {
		return f
	}
	return field{}
}

// fieldsOf stops at anything that is malformed.
func fieldsOf(message []byte, want protowire.Number) iter.Seq[field] {
	return func(yield func(field) bool) {
		for len(message) > 0 {
			number, kind, size := protowire.ConsumeTag(message)
			if size < 0 {
				return
			}
			message = message[size:]
			var f field
			switch kind {
			case protowire.BytesType:
				f.bytes, size = protowire.ConsumeBytes(message)
			case protowire.VarintType:
				f.number, size = protowire.ConsumeVarint(message)
			default:
				return
			}
			if size < 0 || number == want && !yield(f) {
				return
			}
			message = message[size:]
		}
	}
}

// describe returns a transaction's traits, and whether it is one of an SDK application. The caller holds the turn.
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
	if !isSDK || n.origin.version == Version1 { // That has neither parcels nor priorities.
		traits = sdkTraits{}
	}
	return traits, isSDK, nil
}
