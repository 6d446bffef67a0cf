package consensus

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestLanesAreBoundedAndTakeTurns(t *testing.T) {
	q := newFairQueue[int](2, 30)
	for i := range 100 {
		q.push(0, i, 10)
	}
	q.push(1, -1, 10)
	var handled []int
	done := make(chan struct{})
	q.work(done, func(_ dag.Author, item int) {
		handled = append(handled, item)
		if len(handled) == 4 {
			close(done)
		}
	})
	require.Equal(t, []int{0, -1, 1, 2}, handled)
	require.EqualValues(t, 97, q.dropped(0))
	require.Zero(t, q.dropped(1))
}
