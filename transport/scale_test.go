package transport

import (
	"crypto/tls"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func namesOf(count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = "peer" + strconv.Itoa(i)
	}
	return names
}

func TestPeersThatNeverReadShareABoundedOutbox(t *testing.T) {
	const hostile, epochs, part = 40, 3, 256 << 10
	inWorld(t, func(w *world) {
		node := w.node("a")
		names := namesOf(hostile)
		// Overlapping slices are different messages, and spare the test the memory.
		memory := make([]byte, 2*part)
		var a *Endpoint
		var endpoints []*Endpoint
		for epoch := range uint64(epochs) {
			a = w.epoch(node, epoch, append(names, "b")...)
			endpoints = append(endpoints, a)
			for _, name := range names {
				for a.Send(keyOf(name), memory[:part]) {
					memory = memory[1:]
				}
			}
		}
		queued := 0
		for _, e := range endpoints {
			for _, peer := range e.Peers() {
				queued += peer.QueuedBytes
			}
		}
		const firsts = hostile * epochs * (part + messageOverhead)
		require.InEpsilon(w, 128<<20, queued-firsts, 0.01)

		// A peer that comes last still gets its share, and loses none of it.
		const share = 128 << 20 / (hostile * epochs) / part
		for i := range byte(share) {
			require.True(w, a.Send(keyOf("b"), randomBytes(i, part)))
		}
		b := w.epoch(w.node("b"), uint64(a.channel), "a")
		for i := range byte(share) {
			w.expect(b, "a", randomBytes(i, part))
		}
		require.NoError(w, node.Close())
		require.Zero(w, node.outbox.bytes)
		require.Empty(w, node.outbox.queues)
	})
}

func TestFirstMessagesOfStalledPeersLeaveRoomInTheOutbox(t *testing.T) {
	const stalled, first, parts, part = 130, 1 << 20, 16, 256 << 10
	o := newOutbox(defaultQueueBytes)
	memory := make([]byte, 2*first)
	for i := range stalled {
		require.True(t, o.newQueue().push(memory[i:i+first]))
	}
	require.Empty(t, o.queues, "a search for room passes over queues that can lose nothing")

	honest := o.newQueue()
	for i := range parts {
		require.True(t, honest.push(memory[i:i+part]), "part %d", i)
	}
	for i := range parts {
		require.Equal(t, idOf(memory[i:i+part]), idOf(honest.front()))
		honest.pop()
	}
	require.Zero(t, o.bytes)
	require.Empty(t, o.holders)
}

func TestBroadcastsCountOnceInTheOutbox(t *testing.T) {
	inWorld(t, func(w *world) {
		names := namesOf(200)
		a := w.epoch(w.node("a"), 1, names...)
		for i := range byte(15) {
			block := randomBytes(i, 1<<20)
			for _, name := range names {
				require.True(w, a.Send(keyOf(name), block))
			}
		}
		for _, peer := range a.Peers() {
			require.Zero(w, peer.Dropped)
		}
	})
}

func TestOutboxMatchesItsQueues(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	o := newOutbox(4 << 20)
	o.limit = 8 << 20
	queues := make([]*sendQueue, 8)
	for i := range queues {
		queues[i] = o.newQueue()
	}
	memory := make([]byte, 1<<20)
	for range 3000 {
		q := queues[random.IntN(len(queues))]
		front := q.front()
		if front != nil && random.IntN(4) == 0 {
			q.pop()
			continue
		}
		start := random.IntN(100)
		q.push(memory[start : start+1+random.IntN(3)*200_000])
		if front != nil {
			require.Equal(t, idOf(front), idOf(q.front()), "a message that may be on its way stays")
		}
		bytes := 0
		seen := make(map[messageID]bool)
		for _, q := range queues {
			msgs := &q.queue.msgs
			_, tracked := o.queues[q]
			require.Equal(t, q.queue.backlog() > safeBacklog, tracked)
			for i := 1; i < msgs.size; i++ {
				msg := msgs.ring[(msgs.head+i)%len(msgs.ring)]
				bytes += messageOverhead
				if !seen[idOf(msg)] {
					bytes += len(msg)
				}
				seen[idOf(msg)] = true
			}
		}
		require.Equal(t, bytes, o.bytes)
		require.LessOrEqual(t, bytes, o.limit)
	}
	require.Positive(t, queues[0].dropped)
}

func TestPeerHasOneMessageHalfReadAtATime(t *testing.T) {
	inWorld(t, func(w *world) {
		config := w.tlsAs("b")
		config.NextProtos = []string{"odontoceti/2/1"}
		config.VerifyConnection = nil
		finish := make(chan struct{})
		w.impersonateB(config, func(conn *tls.Conn) {
			_, _ = conn.Write([]byte(keepAliveFrame + "\x00\x00\x00\x05fi"))
			<-finish
			_, _ = conn.Write([]byte("rst"))
			_, _ = io.Copy(io.Discard, conn)
		})
		a := w.epoch(w.node("a"), 1, "b")
		w.sleep(time.Second)
		conn, err := w.callA(config)
		require.NoError(w, err)
		_, err = conn.Write(append(binary.BigEndian.AppendUint32(nil, 6), "second"...))
		require.NoError(w, err)
		w.expectNothing(a)
		close(finish)
		w.expect(a, "b", []byte("first"))
		w.expect(a, "b", []byte("second"))
	})
}

func TestAllPeersOfSeveralEpochsMayCallAtOnce(t *testing.T) {
	const peers, epochs = 200, 3
	inWorld(t, func(w *world) {
		node := w.node("a", dialing(dropCalls))
		for epoch := range uint64(epochs) {
			w.epoch(node, epoch, namesOf(peers)...)
		}
		for range peers * epochs {
			w.dialA()
		}
		w.sleep(0)
		require.Zero(w, node.Rejected())
	})
}
