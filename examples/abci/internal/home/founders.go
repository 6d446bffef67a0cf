package home

import (
	"bytes"
	"cmp"
	"errors"
	"math/big"
	"slices"
	"strings"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// A new SDK genesis lists no validators, but some validators must order the first block. This file derives them from
// the app state, and calls them the founders. They are part of the chain's identity, so these rules can never change.

const (
	// powerBits is the most bits that a founder's power has. The sum over 1,024 is then within CometBFT's limit.
	powerBits = 48
	// maxAmountDigits is above the 78 of the SDK's largest amount.
	maxAmountDigits = 100
)

// A candidate is a validator that the SDK's staking module will know after InitChain.
type candidate struct {
	// key is read only if the candidate is elected. Any other candidate may have a key of any kind.
	key    input.Value
	tokens *big.Int
}

// An election finds the validators that the staking module will choose, without running it.
type election struct {
	candidates []candidate
	// seats is max_validators, or 0 if there is no limit.
	seats int
}

// findFounders returns the validators of the gentxs and of the staking module, with powers in proportion to their tokens.
func findFounders(appState input.Value) ([]abcinode.Validator, error) {
	var e election
	if bytes.HasPrefix(appState.Bytes(), []byte("{")) {
		messages := field("body", field("messages", input.Array(e.addMessage)))
		modules := input.Fields{"genutil": field("gen_txs", input.Array(messages)), "staking": e.addStaking}
		if err := input.OpenObject(modules, input.Ignore)(appState); err != nil {
			return nil, err
		}
	}
	if len(e.candidates) == 0 {
		return nil, errors.New("it names no validator: it lists none, and app_state has no gentx and no bonded validator. " +
			"To join a chain, copy its genesis here. To start one, run gentx and collect-gentxs, or list the first validators")
	}
	return e.choose()
}

// field reads one key of an object.
func field(key string, read input.Reader) input.Reader {
	return input.OpenObject(input.Fields{key: read}, input.Ignore)
}

func amount(into **big.Int) input.Reader {
	return input.Parsed(into, "a whole number of tokens", func(digits string) (*big.Int, error) {
		if digits == "" || len(digits) > maxAmountDigits || strings.Trim(digits, "0123456789") != "" {
			return nil, errors.ErrUnsupported
		}
		tokens, _ := new(big.Int).SetString(digits, 10)
		return tokens, nil
	})
}

func (e *election) addMessage(message input.Value) error {
	var kind string
	if err := field("@type", input.Text(&kind))(message); err != nil || !strings.HasSuffix(kind, ".MsgCreateValidator") {
		return err
	}
	var c candidate
	err := input.OpenObject(input.Fields{"pubkey": input.Keep(&c.key), "value": field("amount", amount(&c.tokens))}, input.Ignore)(message)
	if err != nil {
		return err
	}
	return e.add(message, c)
}

func (e *election) addStaking(module input.Value) error {
	var validators, exported input.Value
	err := input.OpenObject(input.Fields{
		"params":     field("max_validators", input.QuotedNumber(&e.seats)),
		"validators": input.Keep(&validators),
		"exported":   input.Keep(&exported),
	}, input.Ignore)(module)
	if err != nil {
		return err
	}
	return input.Array(func(v input.Value) error {
		var c candidate
		var status, jailed input.Value
		err := input.OpenObject(input.Fields{
			"consensus_pubkey": input.Keep(&c.key), "tokens": amount(&c.tokens), "status": input.Keep(&status), "jailed": input.Keep(&jailed),
		}, input.Ignore)(v)
		// The staking module takes the validators of an exported state as they are. In any other state it elects them.
		if err != nil || jailed.Is("true") || exported.Is("true") && !status.Is(`"BOND_STATUS_BONDED"`) && !status.Is("3") {
			return err
		}
		return e.add(v, c)
	})(validators)
}

func (e *election) add(place input.Value, c candidate) error {
	if !c.key.Given() || c.tokens == nil {
		return place.Errorf("a validator in %s lacks its key or its tokens", place.Name())
	}
	if c.tokens.Sign() > 0 {
		e.candidates = append(e.candidates, c)
	}
	return nil
}

func (e *election) choose() ([]abcinode.Validator, error) {
	// Candidates with equal tokens stay in the order of the file, which is the same for all nodes.
	slices.SortStableFunc(e.candidates, func(a, b candidate) int { return b.tokens.Cmp(a.tokens) })
	seats := min(cmp.Or(max(e.seats, 0), len(e.candidates)), len(e.candidates))
	shift := uint(max(e.candidates[0].tokens.BitLen()-powerBits, 0))
	founders := make([]abcinode.Validator, seats)
	taken := make(map[crypto.PublicKey]bool)
	for i, c := range e.candidates[:seats] {
		f := &founders[i]
		if err := publicKey(&f.Key)(c.key); err != nil {
			return nil, err
		}
		if taken[f.Key] {
			return nil, c.key.Errorf("two validators have this consensus key, as happens when a home is copied before gentx")
		}
		taken[f.Key] = true
		f.Power = max(new(big.Int).Rsh(c.tokens, shift).Int64(), 1)
	}
	return founders, nil
}
