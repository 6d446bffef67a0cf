package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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
	if err := decodeStrictly(text, &file); err != nil {
		return g, err
	}
	g = abcinode.Genesis{ChainID: file.ChainID, Params: file.Params, Overlap: file.Overlap, MaxTxBytes: file.MaxTxBytes}
	if g.Time, err = time.Parse(time.RFC3339, file.Time); err != nil {
		return g, fmt.Errorf("genesis_time is %.80q, not a time such as 2026-01-31T12:00:00Z", file.Time)
	}
	if g.Interval, err = time.ParseDuration(file.Interval); err != nil {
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
	_, err = g.Chain()
	return g, err
}

// decodeStrictly refuses unknown fields and trailing text, and names the line of an error if it can.
func decodeStrictly(text []byte, value any) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")) }
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(value)
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", line(bad.Offset), err)
	}
	if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %q has a %s, where it needs a value of type %v", line(bad.Offset), bad.Field, bad.Value, bad.Type)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("it is empty, or ends too early")
	}
	if end := decoder.InputOffset(); err == nil && len(bytes.TrimSpace(text[end:])) > 0 {
		return fmt.Errorf("there is text after the closing brace in line %d", line(end))
	}
	return err
}
