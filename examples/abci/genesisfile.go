package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/home"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// A genesisFile is an [abcinode.Genesis] as "abci init" writes it.
type genesisFile struct {
	Version    abcinode.Version     `json:"version"`
	ChainID    string               `json:"chain_id"`
	Time       string               `json:"genesis_time"`
	Validators []abcinode.Validator `json:"validators"`
	Interval   string               `json:"interval"`
	Overlap    int                  `json:"overlap"`
	MaxTxBytes int                  `json:"max_tx_bytes"`
	Params     *cmt.ConsensusParams `json:"consensus_params"`
}

// A parsedGenesis is a genesis file that can be used.
type parsedGenesis struct {
	abcinode.Genesis
	// flaw is nil, or a mistake in the file that the second release accepted without a word. A chain that has begun
	// with such a mistake must keep it, because the genesis is part of its identity.
	flaw error
	// statesVersion is set if the file has the key "version".
	statesVersion bool
}

// readGenesis reads a genesis file. It refuses a file with a flaw, unless the chain is of version 1 and has already
// begun with that file. The chain has begun if the node has stored blocks, or if the operator says so by adding
// "version": 1, which no release writes.
func readGenesis(path string, begun bool) (abcinode.Genesis, error) {
	text, misencoded := textfile.ReadValid(path, home.MaxGenesisBytes)
	if misencoded != nil && !errors.Is(misencoded, textfile.ErrEncoding) {
		return abcinode.Genesis{}, misencoded
	}
	r, err := parseGenesis(text)
	if err != nil {
		return r.Genesis, cmp.Or(misencoded, fmt.Errorf("%s: %w", path, err))
	}
	flaw := misencoded
	if flaw == nil && r.flaw != nil {
		flaw = fmt.Errorf("%s: %w", path, r.flaw)
	}
	switch {
	case flaw == nil, r.Version == abcinode.Version1 && (begun || r.statesVersion):
		return r.Genesis, nil
	case r.Version == abcinode.Version1:
		return r.Genesis, fmt.Errorf(`%w; to join a chain that already runs with this file, leave that as it is and add "version": 1`, flaw)
	}
	return r.Genesis, flaw
}

func parseGenesis(text []byte) (r parsedGenesis, _ error) {
	file, err := input.Parse(text)
	if err != nil {
		return r, err
	}
	g := &r.Genesis
	g.Params = abcinode.DefaultParams()
	var chainID, appState input.Value
	fields := home.Settings(g)
	fields["version"] = input.Number(&g.Version)
	fields["chain_id"] = input.Keep(&chainID)
	fields["genesis_time"] = input.Time(&g.Time)
	fields["initial_height"] = input.QuotedNumber(&g.InitialHeight)
	fields["validators"] = input.Array(r.addValidator)
	fields["consensus_params"] = home.Params(g.Params, input.Unknown)
	fields["app_state"] = input.Keep(&appState)
	if err := cmp.Or(input.Object(fields)(file), input.Text(&g.ChainID)(chainID)); err != nil {
		return r, err
	}
	r.flaw = input.Name(new(string))(chainID)
	r.statesVersion = g.Version != 0
	g.Version = cmp.Or(g.Version, abcinode.Version1)
	if g.Version == abcinode.Version1 {
		g.AppState, err = compact(appState.Bytes())
	} else {
		g.AppState, err = appState.Canonical()
	}
	if err != nil {
		return r, err
	}
	return r, home.CheckGenesis(*g)
}

func (r *parsedGenesis) addValidator(v input.Value) error {
	var validator abcinode.Validator
	key := input.Parsed(&validator.Key, "64 hexadecimal digits", func(text string) (key crypto.PublicKey, _ error) {
		err := key.UnmarshalText([]byte(text))
		return key, err
	})
	number := len(r.Validators) + 1
	err := input.Object(input.Fields{
		"power": input.Number(&validator.Power),
		"key": func(v input.Value) error {
			if err := key(v); err != nil {
				return fmt.Errorf("the key of validator %d: %w", number, err)
			}
			return nil
		},
	})(v)
	if err == nil && validator.Key == (crypto.PublicKey{}) {
		return v.Errorf("validator %d has no key", number)
	}
	r.Validators = append(r.Validators, validator)
	return err
}

// compact returns the app state as version 1 hashes it: without the space between tokens, and otherwise as written.
func compact(state []byte) ([]byte, error) {
	if state == nil {
		return nil, nil
	}
	var compacted bytes.Buffer
	err := json.Compact(&compacted, state)
	return compacted.Bytes(), err
}
