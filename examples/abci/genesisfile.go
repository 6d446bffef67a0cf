package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const maxGenesisBytes = 1 << 30

// A genesisFile is an [abcinode.Genesis] as JSON. Keys and times are strings, so that an error can name them.
type genesisFile struct {
	ChainID    string               `json:"chain_id"`
	Time       string               `json:"genesis_time"`
	Validators []genesisValidator   `json:"validators"`
	Interval   string               `json:"interval"`
	Overlap    int                  `json:"overlap"`
	MaxTxBytes int                  `json:"max_tx_bytes"`
	Params     *cmt.ConsensusParams `json:"consensus_params"`
	AppState   json.RawMessage      `json:"app_state,omitempty"`
}

type genesisValidator struct {
	Key   string `json:"key"`
	Power int64  `json:"power"`
}

func readGenesis(path string) (abcinode.Genesis, error) {
	text, err := textfile.Read(path, maxGenesisBytes)
	if err != nil {
		return abcinode.Genesis{}, err
	}
	genesis, err := parseGenesis(text)
	if err != nil {
		return genesis, fmt.Errorf("%s: %w", path, err)
	}
	return genesis, nil
}

func parseGenesis(text []byte) (g abcinode.Genesis, err error) {
	file := genesisFile{Interval: "0s", Params: abcinode.DefaultParams()}
	if err := decodeStrictly(text, &file, "app_state"); err != nil {
		return g, err
	}
	g = abcinode.Genesis{ChainID: file.ChainID, Params: file.Params, Overlap: file.Overlap, MaxTxBytes: file.MaxTxBytes}
	g.Time, err = time.Parse(time.RFC3339, file.Time)
	if err != nil {
		return g, fmt.Errorf("genesis_time is %.80q, not a time such as 2026-01-31T12:00:00Z", file.Time)
	}
	g.Interval, err = time.ParseDuration(file.Interval)
	if err != nil {
		return g, fmt.Errorf("interval is %.80q, not a duration such as 100ms", file.Interval)
	}
	g.Validators = make([]abcinode.Validator, len(file.Validators))
	for i, v := range file.Validators {
		g.Validators[i].Power = v.Power
		if err := g.Validators[i].Key.UnmarshalText([]byte(v.Key)); err != nil {
			return g, fmt.Errorf("the key of validator %d: %w", i+1, err)
		}
	}
	if file.AppState != nil {
		// All nodes must have the same bytes, however an editor has indented them.
		var compact bytes.Buffer
		if err := json.Compact(&compact, file.AppState); err != nil {
			return g, err
		}
		g.AppState = compact.Bytes()
	}
	if _, err := g.Chain(); err != nil {
		return g, errors.New(inFileTerms(err.Error()))
	}
	return g, nil
}

// inFileTerms replaces the Go fields that an error of [abcinode.Genesis.Chain] names with the file's keys.
func inFileTerms(message string) string {
	return strings.NewReplacer(
		"Genesis.Interval", "interval",
		"Params.Overlap", "overlap",
		"Params.MaxTransactionBytes", "max_tx_bytes + 1", // the chain counts the envelope
		"Genesis.MaxBlockBytes", "consensus_params.block.max_bytes",
		"block.MaxBytes", "block.max_bytes",
		"block.MaxGas", "block.max_gas",
		"evidence.MaxAgeNumBlocks", "evidence.max_age_num_blocks",
		"evidence.MaxAgeDuration", "evidence.max_age_duration",
		"evidence.MaxBytesEvidence", "evidence.max_bytes",
		"evidence.MaxBytes", "evidence.max_bytes",
		"ABCI.VoteExtensionsEnableHeight", "abci.vote_extensions_enable_height",
		"params.Validator.PubKeyTypes", "validator.pub_key_types",
		"Validator.PubKeyTypes", "validator.pub_key_types",
	).Replace(message)
}
