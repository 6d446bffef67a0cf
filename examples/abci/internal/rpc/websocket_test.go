package rpc_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive/archivetest"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

func (s socket) nextEvent() (event ctypes.ResultEvent) {
	require.NoError(s.t, cmtjson.Unmarshal(s.next().Result, &event))
	return event
}

func TestEventsAreThoseOfCometBFTsBus(t *testing.T) {
	n := newNode(t)
	n.commit(n.Next("old:1"))
	const text = "tm.event EXISTS"
	s := n.dial()
	require.Empty(t, s.call("subscribe", text))
	bus := cmt.NewEventBus()
	require.NoError(t, bus.Start())
	defer func() { require.NoError(t, bus.Stop()) }()
	model := must(bus.Subscribe(n.ctx, "model", query.MustCompile(text), 10))

	e := n.Next("ann:1")
	joiner := archivetest.Validators(2)[1]
	e.Response.ValidatorUpdates = []abci.ValidatorUpdate{cmt.TM2PB.ValidatorUpdate(joiner)}
	e.Response.Events = append(e.Response.Events, archivetest.Event("", "a", "b"), archivetest.Event("begin", "salt", "<2>", "", "c"))
	n.commit(e)
	for _, err := range []error{
		bus.PublishEventNewBlock(cmt.EventDataNewBlock{Block: e.Block, BlockID: must(n.Archive.Meta(2)).BlockID, ResultFinalizeBlock: *e.Response}),
		bus.PublishEventNewBlockHeader(cmt.EventDataNewBlockHeader{Header: e.Block.Header}),
		bus.PublishEventNewBlockEvents(cmt.EventDataNewBlockEvents{Height: 2, Events: e.Response.Events, NumTxs: 1}),
		bus.PublishEventTx(cmt.EventDataTx{TxResult: abci.TxResult{Height: 2, Tx: e.Block.Txs[0], Result: *e.Response.TxResults[0]}}),
		bus.PublishEventValidatorSetUpdates(cmt.EventDataValidatorSetUpdates{ValidatorUpdates: []*cmt.Validator{joiner}}),
	} {
		require.NoError(t, err)
		message := <-model.Out()
		want := must(cmtjson.Marshal(ctypes.ResultEvent{Query: text, Data: message.Data(), Events: message.Events()}))
		// An empty list of a block that was stored is [], as it is when CometBFT has received the block.
		require.JSONEq(t, strings.NewReplacer(`"evidence":null`, `"evidence":[]`, `"signatures":null`, `"signatures":[]`).Replace(string(want)), string(s.next().Result))
	}
}

func TestASubscriberGetsEachSignedEventOnce(t *testing.T) {
	const many = 500 // CometBFT drops any subscriber at 200 events that wait.
	n := newNode(t)
	n.commit(n.Next())
	s := n.dial()
	require.Empty(t, s.call("subscribe", "tm.event = 'Tx' AND pay.from = 'ann'"))
	var txs []string
	for i := range many {
		txs = append(txs, fmt.Sprint("ann:", i), fmt.Sprint("bob:", i))
	}
	n.commit(n.Next(txs...))
	mended := *n.Chain
	require.NoError(t, n.Archive.Save(n.ctx, n.Next("ann:unsigned")))
	n.commit(mended.Next("ann:signed"))
	for i := range many {
		require.EqualValues(t, txs[2*i], s.nextEvent().Data.(cmt.EventDataTx).Tx)
	}
	last := s.nextEvent().Data.(cmt.EventDataTx)
	require.EqualValues(t, "ann:signed", last.Tx)
	must(n.client.Tx(n.ctx, cmt.Tx(last.Tx).Hash(), false))
}

func TestATransactionCannotPassForAnother(t *testing.T) {
	n := newNode(t)
	n.commit(n.Next())
	s := n.dial()
	require.Empty(t, s.call("subscribe", cmt.EventQueryTxFor(cmt.Tx("ann:1")).String()))
	e := n.Next("eve:1", "ann:1")
	e.Response.TxResults[0].Events[0] = archivetest.Event("tx", "hash", fmt.Sprintf("%X", cmt.Tx("ann:1").Hash()))
	n.commit(e)
	require.EqualValues(t, "ann:1", s.nextEvent().Data.(cmt.EventDataTx).Tx)
}

func TestSubscriptionsAreBounded(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) {
		s.Limits.MaxSubscriptionClients = 1
		s.Limits.MaxSubscriptionsPerClient = 2
	})
	first, second := n.dial(), n.dial()
	assert.Empty(t, first.call("subscribe", "a = 1"))
	assert.Equal(t, "already subscribed", first.call("subscribe", "a=1"))
	assert.Contains(t, first.call("subscribe", "a"), "failed to parse query")
	assert.Contains(t, first.call("subscribe", "a = "+strings.Repeat("1", 512)), "maximum query length exceeded")
	assert.Empty(t, first.call("subscribe", "a = 2"))
	assert.Equal(t, "max_subscriptions_per_client 2 reached", first.call("subscribe", "a = 3"))
	assert.Equal(t, "max_subscription_clients 1 reached", second.call("subscribe", "a = 1"))
	assert.Equal(t, "subscription not found", second.call("unsubscribe", "a = 1"))
	assert.Empty(t, first.call("unsubscribe", "a = 1"))
	assert.Empty(t, first.call("unsubscribe_all", ""))
	assert.Equal(t, "subscription not found", first.call("unsubscribe_all", ""))
	assert.Empty(t, second.call("subscribe", "a = 1"))
	require.NoError(t, second.Close())
	require.Eventually(t, func() bool { return first.call("subscribe", "a = 1") == "" }, time.Minute, time.Millisecond)

	text, _ := n.fetch("/", `{"id":1,"method":"subscribe","params":{"query":"a = 1"}}`)
	assert.Contains(t, text, "Method not found")
	require.NoError(t, n.stop())
	first.awaitEnd()
}

func TestASlowSubscriberIsDroppedAndHoldsNobodyUp(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.SetPatience(time.Second) })
	n.commit(n.Next())
	slow := n.dial()
	require.Empty(t, slow.call("subscribe", "tm.event = 'Tx'"))
	require.NoError(t, n.client.Start())
	defer func() { require.NoError(t, n.client.Stop()) }()
	headers := must(n.client.Subscribe(n.ctx, "", "tm.event = 'NewBlockHeader'"))
	require.Eventually(t, func() bool { return n.Subscribers() == 2 }, time.Minute, time.Millisecond)

	for range 16 { // more than the buffers of a connection hold
		n.commit(n.Next(fmt.Sprint("ann:", n.Height, strings.Repeat("x", 1<<19))))
		require.Equal(t, n.Height, (<-headers).Data.(cmt.EventDataNewBlockHeader).Header.Height)
	}
	require.Eventually(t, func() bool { return n.Subscribers() == 1 }, time.Minute, time.Millisecond)
	slow.awaitEnd()
}

func TestASubscriberIsToldOfBlocksThatTheNodeHasSkipped(t *testing.T) {
	n := newNode(t)
	n.commit(n.Next())
	s := n.dial()
	require.Empty(t, s.call("subscribe", "tm.event = 'NewBlock'"))
	n.Next()
	n.commit(n.Next())
	require.Equal(t, "subscription was canceled (reason: height 2 is not available, lowest height is 3)", s.next().Error.Data)
	s.awaitEnd()
}

func TestASubscriberMayTrailOnlySoFar(t *testing.T) {
	n := newNode(t, func(s *rpc.Server) { s.SetMaxBehind(2) })
	n.commit(n.Next())
	s := n.dial()
	require.Empty(t, s.call("subscribe", "tm.event = 'NewBlock'"))
	for range 3 {
		require.NoError(t, n.Archive.Save(n.ctx, n.Next()))
	}
	n.Archive.Confirm(n.Height)
	require.Equal(t, "subscription was canceled (reason: slow client)", s.next().Error.Data)
	s.awaitEnd()
}
