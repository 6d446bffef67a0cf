package rpc

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmt "github.com/cometbft/cometbft/types"
)

// An event is what a subscriber is sent. Its parts are made when they are first needed, and shared.
type event struct {
	kind string
	// attributes has the values of each "type.key".
	attributes func() map[string][]string
	// encoded has the fields "data" and "events" of CometBFT's ResultEvent.
	encoded func() ([]byte, error)
}

func newEvent(kind string, data cmt.TMEventData, emitted []abci.Event) event {
	e := event{kind: kind}
	e.attributes = sync.OnceValue(func() map[string][]string {
		values := make(map[string][]string)
		for _, group := range emitted {
			for _, attribute := range group.Attributes {
				if name := group.Type + "." + attribute.Key; group.Type != "" && attribute.Key != "" {
					values[name] = append(values[name], attribute.Value)
				}
			}
		}
		// These attributes replace any of the application's that have the same names. Otherwise a contract could pass
		// one transaction off as another.
		values[cmt.EventTypeKey] = []string{kind}
		if tx, ok := data.(cmt.EventDataTx); ok {
			values[cmt.TxHashKey] = []string{fmt.Sprintf("%X", cmt.Tx(tx.Tx).Hash())}
			values[cmt.TxHeightKey] = []string{strconv.FormatInt(tx.Height, 10)}
		}
		return values
	})
	e.encoded = sync.OnceValues(func() ([]byte, error) {
		value, err := cmtjson.Marshal(data)
		if err != nil {
			return nil, err
		}
		attributes, err := json.Marshal(e.attributes())
		return fmt.Appendf(nil, `"data":%s,"events":%s`, value, attributes), err
	})
	return e
}

// matches gives the query only the attributes that the query names, because it copies all that it is given.
func (e event) matches(q *query.Query) (bool, error) {
	named := make(map[string][]string)
	for _, c := range q.Syntax() {
		if c.Tag == cmt.EventTypeKey {
			named[c.Tag] = []string{e.kind}
			continue
		}
		for name, values := range e.attributes() {
			if strings.HasPrefix(name, c.Tag) {
				named[name] = values
			}
		}
	}
	return q.Matches(named)
}

// result returns the event as the answer to a query.
func (e event) result(text string) (json.RawMessage, error) {
	fields, err := e.encoded()
	if err != nil {
		return nil, err
	}
	quoted, err := json.Marshal(text)
	return fmt.Appendf(nil, `{"query":%s,%s}`, quoted, fields), err
}

// recentEvents caches the events of the last few heights that were asked for, since most subscribers want the same
// ones.
type recentEvents struct {
	mu    sync.Mutex
	slots [4]struct {
		height int64
		events func() ([]event, error)
	}
}

func (s *Server) eventsOf(height int64) ([]event, error) {
	s.recent.mu.Lock()
	slot := &s.recent.slots[height%int64(len(s.recent.slots))]
	if slot.height != height {
		slot.height = height
		slot.events = sync.OnceValues(func() ([]event, error) { return s.loadEvents(height) })
	}
	events := slot.events
	s.recent.mu.Unlock()
	return events()
}

// loadEvents returns the events of a visible block, in CometBFT's order.
func (s *Server) loadEvents(height int64) ([]event, error) {
	ctx := context.Background() // not that of the subscriber who happens to be first
	meta, err := s.Archive.Meta(height)
	if err != nil {
		return nil, err
	}
	block, err := s.Archive.Block(ctx, height)
	if err != nil {
		return nil, err
	}
	response, err := s.Archive.Results(ctx, height)
	if err != nil {
		return nil, err
	}
	emitted := response.Events
	events := []event{
		newEvent(cmt.EventNewBlock, cmt.EventDataNewBlock{Block: block, BlockID: meta.BlockID, ResultFinalizeBlock: *response}, emitted),
		newEvent(cmt.EventNewBlockHeader, cmt.EventDataNewBlockHeader{Header: block.Header}, nil),
		newEvent(cmt.EventNewBlockEvents, cmt.EventDataNewBlockEvents{Height: height, Events: emitted, NumTxs: int64(len(block.Txs))}, emitted),
	}
	for i, tx := range block.Txs {
		result := abci.TxResult{Height: height, Index: uint32(i), Tx: tx, Result: *response.TxResults[i]}
		events = append(events, newEvent(cmt.EventTx, cmt.EventDataTx{TxResult: result}, result.Result.Events))
	}
	updates, err := cmt.PB2TM.ValidatorUpdates(response.ValidatorUpdates)
	if len(updates) > 0 {
		events = append(events, newEvent(cmt.EventValidatorSetUpdates, cmt.EventDataValidatorSetUpdates{ValidatorUpdates: updates}, nil))
	}
	return events, err
}
