package author

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestOwnBlocksInFlightAreBounded(t *testing.T) {
	o := NewOutbox(100, 300)
	cast := dagtest.Equal(1, dag.Params{})
	for range 10 {
		o.Submit([][]byte{make([]byte, 90)})
	}
	position := wire.Position(1)
	last := cast.Genesis()
	for ; o.Ready(0); position++ {
		l := o.Next(0, 100, 0)
		b := cast.Block(0, last, l.Transactions...)
		o.Ship(b, position, l)
		last = []dag.Ref{b.Ref()}
	}
	require.Len(t, o.blocks, 2)
	require.Empty(t, o.Next(0, 100, 0).Transactions)

	o.Deliver(last[0], 9)
	require.Empty(t, o.Settle(nil, 8))
	require.False(t, o.Ready(0))
	acks := o.Settle(nil, 9)
	require.True(t, o.Ready(0))
	require.Equal(t, []Ack{{Batch{2, 1}, 9}}, acks)
}

func TestDatedTransactionsWaitForABlockThatIsLateEnough(t *testing.T) {
	o := NewOutbox(100, 1000)
	for _, earliest := range []dag.Time{10, 20, 30} {
		o.Submit([][]byte{{1}, {2}})
		o.Date(earliest)
	}
	require.Len(t, o.Next(0, 100, 20).Transactions, 4)
	require.Empty(t, o.Next(0, 100, 9).Transactions, "each draft is judged afresh")
	require.True(t, o.Ready(0))

	cast, l := dagtest.Equal(1, dag.Params{}), o.Next(0, 100, 10)
	o.Ship(cast.Block(0, cast.Genesis(), l.Transactions...), 1, l)
	require.Empty(t, o.Next(0, 100, 19).Transactions)
	require.Len(t, o.Next(1, 100, 0).Transactions, 2, "what is carried over has passed already")

	o.Date(15)
	require.Len(t, o.Next(0, 100, 15).Transactions, 4, "the clock was set back")
	o.Drain()
	require.Empty(t, o.earliest)
}
