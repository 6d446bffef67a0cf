package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// maxBodyBytes is above the largest transaction of any genesis.
const maxBodyBytes = 4 << 20

type routes struct{ node *abcinode.Node }

// parameters passes each parameter of a request to its parser, and refuses unknown and repeated ones.
func parameters(r *http.Request, parsers map[string]func(string) error) error {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	for name, list := range values {
		switch parse := parsers[name]; {
		case parse == nil:
			return fmt.Errorf("the parameter %.40q is not one of %v", name, slices.Sorted(maps.Keys(parsers)))
		case len(list) > 1:
			return fmt.Errorf("%s is given twice", name)
		default:
			if err := parse(list[0]); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

func boolean(into *bool) func(string) error {
	return func(text string) (err error) {
		*into, err = strconv.ParseBool(text)
		if err != nil {
			return errors.New("it is neither true nor false")
		}
		return nil
	}
}

type txReply struct {
	failure
	Check  *txResult    `json:"check,omitempty"`
	Height chain.Height `json:"height,omitempty"`
	Result *txResult    `json:"result,omitempty"`
}

type txResult struct {
	Code      uint32       `json:"code"`
	Codespace string       `json:"codespace,omitempty"`
	Data      *blob        `json:"data,omitempty"`
	Log       string       `json:"log,omitempty"`
	GasWanted int64        `json:"gas_wanted"`
	GasUsed   int64        `json:"gas_used"`
	Events    []abci.Event `json:"events,omitempty"`
}

func (s routes) submit(r *http.Request) (int, any) {
	wait := true
	if err := parameters(r, map[string]func(string) error{"wait": boolean(&wait)}); err != nil {
		return http.StatusBadRequest, failure{err.Error()}
	}
	tx, err := io.ReadAll(r.Body)
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return http.StatusRequestEntityTooLarge, failure{"the transaction is too large"}
	} else if err != nil {
		return http.StatusBadRequest, failure{"reading the transaction: " + err.Error()}
	}
	submit := s.node.Submit
	status := http.StatusAccepted
	if wait {
		submit = s.node.SubmitWait
		status = http.StatusOK
	}
	receipt, err := submit(r.Context(), tx)
	body := txReply{Height: receipt.Height}
	if c := receipt.Check; c != nil {
		body.Check = &txResult{c.Code, c.Codespace, newBlob(c.Data), c.Log, c.GasWanted, c.GasUsed, c.Events}
	}
	if x := receipt.Result; x != nil {
		body.Result = &txResult{x.Code, x.Codespace, newBlob(x.Data), x.Log, x.GasWanted, x.GasUsed, x.Events}
	}
	if err != nil {
		status = statusOf(err)
		body.failure = explain(err)
	}
	return status, body
}

type queryReply struct {
	Code      uint32              `json:"code"`
	Codespace string              `json:"codespace,omitempty"`
	Log       string              `json:"log,omitempty"`
	Height    int64               `json:"height"`
	Key       *blob               `json:"key"`
	Value     *blob               `json:"value"`
	Proof     *cmtcrypto.ProofOps `json:"proof,omitempty"`
}

func (s routes) query(r *http.Request) (int, any) {
	var q abci.RequestQuery
	err := parameters(r, map[string]func(string) error{
		"path": func(text string) error {
			q.Path = text
			return nil
		},
		"data": func(text string) error {
			q.Data = []byte(text)
			return nil
		},
		"hex": func(text string) (err error) {
			q.Data, err = hex.DecodeString(text)
			return err
		},
		"prove": boolean(&q.Prove),
		"height": func(text string) (err error) {
			q.Height, err = strconv.ParseInt(text, 10, 64)
			if err != nil || q.Height < 0 {
				return errors.New("it is not a whole number from 0")
			}
			return nil
		},
	})
	if values := r.URL.Query(); values.Has("data") && values.Has("hex") {
		err = errors.New("give data or hex, not both")
	}
	if err != nil {
		return http.StatusBadRequest, failure{err.Error()}
	}
	a, err := s.node.Query(r.Context(), &q)
	if err != nil {
		return statusOf(err), explain(err)
	}
	return http.StatusOK, queryReply{a.Code, a.Codespace, a.Log, a.Height, newBlob(a.Key), newBlob(a.Value), a.ProofOps}
}

type statusReply struct {
	Validator     bool          `json:"validator"`
	First         chain.Height  `json:"first_height"`
	Height        chain.Height  `json:"height"`
	AppHash       string        `json:"app_hash"`
	ResultsHash   crypto.Digest `json:"results_hash"`
	RecordHash    crypto.Digest `json:"record_hash"`
	Signed        *chain.Header `json:"signed"`
	Known         chain.Height  `json:"known_height"`
	LastFeedError string        `json:"last_feed_error,omitempty"`
}

func (s routes) status(w http.ResponseWriter, _ *http.Request) {
	status := s.node.Status()
	c := status.Committed
	body := statusReply{
		Validator:   status.Core != nil,
		First:       status.First,
		Height:      c.Height,
		Known:       status.Known,
		AppHash:     hex.EncodeToString(c.AppHash),
		ResultsHash: c.ResultsHash,
		RecordHash:  c.RecordHash,
	}
	if status.LastFeedError != nil {
		body.LastFeedError = status.LastFeedError.Error()
	}
	if status.Signed.Height > 0 {
		body.Signed = &status.Signed
	}
	reply(w, http.StatusOK, body)
}
