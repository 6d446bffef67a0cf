package transport

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport/transporttest"
)

func join(t require.TestingT, network *Memory, key crypto.PublicKey) *MemoryEndpoint {
	e, err := network.Open(key)
	require.NoError(t, err)
	return e
}

func TestMemoryConforms(t *testing.T) {
	inWorld(t, func(w *world) {
		network := NewMemory()
		connect := func(_ []crypto.Signer, keys []crypto.PublicKey) ([]transporttest.Transport, func(), error) {
			return []transporttest.Transport{join(w, network, keys[0]), join(w, network, keys[1]), join(w, network, keys[2])}, nil, nil
		}
		require.NoError(w, transporttest.TestTransport(connect))
	})
}

func TestMemoryIsBoundedAndFairPerSender(t *testing.T) {
	inWorld(t, func(w *world) {
		network := NewMemory()
		a := join(w, network, keyOf("a"))
		b := join(w, network, keyOf("b"))
		c := join(w, network, keyOf("c"))
		flood := randomBytes(1, 1<<20)
		for i := range 20 {
			require.Equal(w, i < 15, b.Send(keyOf("a"), flood))
		}
		require.True(w, c.Send(keyOf("a"), flood))
		for _, from := range []string{"b", "c", "b", "b"} {
			w.expect(a, from, flood)
		}
	})
}

func TestMemoryFilterCutsOneWay(t *testing.T) {
	inWorld(t, func(w *world) {
		network := NewMemory()
		a, b := join(w, network, keyOf("a")), join(w, network, keyOf("b"))
		network.SetFilter(func(from, _ crypto.PublicKey) bool { return from != keyOf("a") })
		require.True(w, a.Send(keyOf("b"), []byte("lost")))
		require.True(w, b.Send(keyOf("a"), []byte("back")))
		w.expect(a, "b", []byte("back"))
		network.SetFilter(nil)
		require.True(w, a.Send(keyOf("b"), []byte("healed")))
		w.expect(b, "a", []byte("healed"))
	})
}

func TestMemoryKeyCanBeOpenedAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		network := NewMemory()
		a, old := join(w, network, keyOf("a")), join(w, network, keyOf("b"))
		_, err := network.Open(keyOf("b"))
		require.ErrorContains(w, err, "already open")

		time.AfterFunc(time.Second, func() { _ = old.Close() })
		_, _, err = old.Receive(context.Background())
		require.ErrorIs(w, err, net.ErrClosed)
		require.False(w, a.Send(keyOf("b"), []byte("nobody there")))

		b := join(w, network, keyOf("b"))
		require.False(w, old.Send(keyOf("a"), []byte("from the dead")))
		require.NoError(w, old.Close())
		require.True(w, a.Send(keyOf("b"), []byte("anew")))
		w.expect(b, "a", []byte("anew"))
	})
}
