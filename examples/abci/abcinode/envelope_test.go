package abcinode

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func nest(number protowire.Number, parts ...[]byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), slices.Concat(parts...))
}

func gasLimit(value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(nil, feeGas, protowire.VarintType), value)
}

func sdkTx(body []byte, fee ...[]byte) []byte {
	message := nest(bodyMessages, nest(messageType, []byte("/send")))
	return slices.Concat(nest(rawBody, body, message), nest(rawAuthInfo, nest(authSigners, nest(signerKey, []byte("key"))), nest(authFee, fee...)))
}

func coin(amount string) []byte { return nest(feeCoins, nest(coinAmount, []byte(amount))) }

func TestNoEncodingHidesTheGasOfAnSDKTransaction(t *testing.T) {
	low, high := gasLimit(1), gasLimit(900)
	extension := protowire.AppendFixed32(protowire.AppendTag(nil, 2000, protowire.Fixed32Type), 7)
	for name, tx := range map[string][]byte{
		"plain":                   sdkTx(nil, high),
		"the limit twice":         sdkTx(nil, low, high),
		"a second auth info":      slices.Concat(sdkTx(nil, low), nest(rawAuthInfo, nest(authFee, high))),
		"an empty body first":     slices.Concat(nest(rawBody), sdkTx(nil, high)),
		"an unknown field before": sdkTx(extension, high),
	} {
		require.EqualValues(t, 900, declaredGas(tx), name)
	}
	require.Zero(t, declaredGas(nest(rawAuthInfo, nest(authFee, high))), "it has no message, and so is another application's")
}

func TestThePriorityIsTheLeastPriceOfGas(t *testing.T) {
	gas := gasLimit(200_000)
	for want, tx := range map[chain.Priority][]byte{
		0:         sdkTx(nil, gas),
		25_000:    sdkTx(nil, coin("5000"), gas),
		5:         sdkTx(nil, coin("5000"), coin("1"), gas),
		1<<63 - 2: sdkTx(nil, coin("99999999999999999999999999"), gas),
	} {
		traits, ok := readSDK(tx)
		require.True(t, ok)
		require.Equal(t, want, traits.priority)
		require.NotEmpty(t, traits.account)
	}
}

// The SDK takes a field that is repeated. The last counts, and those that are messages are merged.
func TestARepeatedFieldForgesNeitherAnAccountNorAPriority(t *testing.T) {
	body := nest(rawBody, nest(bodyMessages, nest(messageType, []byte("/send"))))
	auth := func(parts ...[]byte) []byte { return nest(rawAuthInfo, parts...) }
	key := func(name string) []byte { return nest(signerKey, nest(2, []byte(name))) }
	own, victims := nest(authSigners, key("own")), nest(authSigners, key("victim"))
	fee := nest(authFee, coin("5"), gasLimit(100))
	rich := nest(authFee, coin("5000"), gasLimit(1))
	victim, _ := readSDK(slices.Concat(body, auth(victims, fee)))
	for name, tx := range map[string][]byte{
		"two auth infos":      slices.Concat(auth(victims, rich), auth(own, fee)),
		"an empty one first":  slices.Concat(auth(), auth(own, fee)),
		"two keys":            auth(nest(authSigners, key("victim"), key("own")), fee),
		"two fees":            auth(own, nest(authFee, coin("5"), gasLimit(1)), nest(authFee, gasLimit(100))),
		"two limits":          auth(own, nest(authFee, coin("5"), gasLimit(1), gasLimit(100))),
		"two amounts":         auth(own, nest(authFee, nest(feeCoins, nest(coinAmount, []byte("5000")), nest(coinAmount, []byte("5"))), gasLimit(100))),
		"room that is unpaid": auth(own, nest(authFee, coin("5"), gasLimit(100), gasLimit(1))),
	} {
		traits, ok := readSDK(slices.Concat(body, tx))
		assert.True(t, ok, name)
		assert.NotEqual(t, victim.account, traits.account, name)
		assert.Equal(t, victim.priority, traits.priority, name)
	}

	keyless, _ := readSDK(slices.Concat(body, auth(nest(authSigners), fee)))
	require.Empty(t, keyless.account, "or any of those who leave out their keys could hold up the others")
}

func FuzzEnvelope(f *testing.F) {
	f.Add(Version2.tick(new(state)))
	f.Add(Version2.seal(contents{txs: [][]byte{sdkTx(nil, coin("5"), gasLimit(7)), nil}, attempt: 1, gas: 7}))
	f.Fuzz(func(t *testing.T, envelope []byte) {
		c, err := Version2.open(envelope)
		if err != nil || len(c.txs) == 0 {
			return
		}
		require.Equal(t, envelope, Version2.seal(c))
		for _, tx := range c.txs {
			traits, _ := readSDK(tx)
			require.GreaterOrEqual(t, traits.priority, chain.Priority(0))
			declaredGas(tx)
		}
	})
}
