package waiters

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnOutcomeAnswersTheOldestWaiterForItsBytes(t *testing.T) {
	var r Registry[int]
	a, b := []byte("a"), []byte("b")
	r.Answer(a, 1) // nobody waits yet, so this is not kept
	gone, giveUp := r.Add(a)
	older, removeOlder := r.Add(a)
	newer, _ := r.Add(a)
	other, _ := r.Add(b)
	giveUp()

	r.Answer(a, 2)
	require.Empty(t, gone)
	require.Empty(t, newer)
	require.Equal(t, 2, <-older)

	removeOlder()
	r.Answer(a, 3)
	r.Answer(a, 4)
	require.Equal(t, 3, <-newer)
	require.Empty(t, newer)
	require.Empty(t, other)
}

func TestNothingIsKeptOfAWaiterThatWasAnsweredOrRemoved(t *testing.T) {
	var r Registry[int]
	require.True(t, r.Empty())
	tx := []byte("a")
	_, remove := r.Add(tx)
	require.False(t, r.Empty())
	tx[0] = 'b' // the caller may use its bytes again
	remove()
	require.True(t, r.Empty())

	_, remove = r.Add(tx)
	r.Answer(tx, 1)
	require.True(t, r.Empty())
	remove()
	require.True(t, r.Empty())
}
