package chainsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// In these tests a faulty host tries to hold a node's attempt open by giving it a little. Each
// compares that with a mute host, in a world that is otherwise the same.

// In a laggard's world, host 5 has missed more than the honest keep, and is needed once host 3 is faulty.
// That one has the lowest key, so it is the first to be probed and to get a turn.
const faulty, laggard = 3, 5

// laggardsWorld returns one in which the laggard is down. The chain has idled for some time before each block that it has missed.
func laggardsWorld(t *testing.T, config Config, idle time.Duration) *World {
	config.Forgetful = true
	w := newWorld(t, config)
	w.Corrupt(faulty, Fault{})
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 3)
	w.awaitLaggard(t)
	w.Crash(laggard)
	missed := w.hosts[0].process.core.status().Committed + 1
	grow := func() {
		require.NoError(t, w.Run(idle))
		w.grow(t, 1)
	}
	for _, honest := range []int{0, 1, 2, 4} {
		for w.hosts[honest].process.core.status().First <= missed {
			grow()
		}
	}
	for range 40 {
		grow()
	}
	return w
}

// rescue returns how long it takes until the chain has a new block, and the laggard has skipped to a checkpoint.
// The block alone would not tell, since the laggard's Core may vote ahead.
func (w *World) rescue(t *testing.T) time.Duration {
	t.Helper()
	before := w.Counts().Checkpoints
	pause := w.commit(t)
	return pause + w.await(t, func() bool { return w.Counts().Checkpoints > before })
}

// dripBlocks is mute, but sends the laggard what its Core asks for, one true block at a time.
func dripBlocks(w *World, interval time.Duration) Fault {
	committee := w.rules.First.Committee
	self, _ := committee.Author(chaintest.Key(faulty))
	var free time.Duration // is when the last block has left.
	return Fault{Send: func(m Message) {
		if m.Channel != 0 || m.To != laggard {
			return
		}
		message, _ := wire.Decoder{Committee: committee}.Decode(self, m.Bytes)
		bundle, isBundle := message.(wire.Bundle)
		free = max(free, w.Now())
		if !isBundle {
			w.After(free-w.Now(), func() { w.Inject(m) })
		}
		for _, b := range bundle.Blocks {
			one := m
			one.Bytes = wire.Bundle{Blocks: []*dag.Block{b}}.Encode()
			w.After(free-w.Now(), func() { w.Inject(one) })
			free += interval
		}
	}}
}

// The chain has idled between its blocks, so a Core that gets a few of them seems to gain on it fast.
// Whether the Core ever finds itself stranded makes no difference.
func TestADripOfTrueOldBlocks(t *testing.T) {
	testsize.OnlyLong(t)
	rejoin := func(hidesStranded bool, fault func(*World) Fault) time.Duration {
		config := sixOf(6, 1)
		config.Genesis.Params.Depth = 8
		w := laggardsWorld(t, config, 5*time.Second)
		w.hidesStranded = hidesStranded
		w.Corrupt(faulty, fault(w))
		w.Start(laggard)
		return w.rescue(t)
	}
	mute := rejoin(false, func(*World) Fault { return Mute() })
	for _, interval := range []time.Duration{800 * time.Millisecond, 50 * time.Millisecond} {
		for _, hidden := range []bool{false, true} {
			drip := rejoin(hidden, func(w *World) Fault { return dripBlocks(w, interval) })
			requireAtMostTwice(t, mute, drip, fmt.Sprintf("a block every %v, stranding hidden %t", interval, hidden))
		}
	}
}

// The faulty host also shows its newest header, and gets the first turn for a feed, in which it sends nothing.
func TestADripBesideAWithheldFeed(t *testing.T) {
	testsize.OnlyLong(t)
	var withheld int
	var asked bool
	rejoin := func(seed uint64, drips bool) time.Duration {
		config := sixOf(6, seed)
		config.Genesis.Params.Depth = 8
		w := laggardsWorld(t, config, 5*time.Second)
		fault := Mute()
		fault.Receive = func(m Message) { asked = asked || asksForCheckpoint(m) }
		if drips {
			fault = dripBlocks(w, 50*time.Millisecond)
			fault.Receive = func(m Message) { withheld += answerOnlyProbes(w, m) }
		}
		w.Corrupt(faulty, fault)
		w.Start(laggard)
		return w.rescue(t)
	}
	var mute, drip time.Duration
	// The laggard draws whom it asks for the checkpoint, so this goes on until it has drawn the mute host.
	for seed := uint64(0); !asked; seed++ {
		mute = max(mute, rejoin(seed, false))
	}
	for seed := range uint64(4) {
		drip = max(drip, rejoin(seed, true))
	}
	requireAtMostTwice(t, mute, drip, "the worst of the seeds")
	require.Positive(t, withheld)
}

func asksForCheckpoint(m Message) bool {
	_, body := decodeRequest(m)
	_, found := body.(mesh.CheckpointRequest)
	return found
}

// answerOnlyProbes shows the faulty host's newest header to whoever asks. It returns 1 for any other request for a feed.
func answerOnlyProbes(w *World, m Message) (withheld int) {
	id, body := decodeRequest(m)
	request, found := body.(mesh.FeedRequest)
	if !found {
		return 0
	}
	if !request.Cursor.HeadersOnly {
		return 1
	}
	newest := w.hosts[faulty].process.state.Contents.Last.Header
	reply := mesh.FeedReply{Next: format.FeedCursor{Done: true}, Pieces: format.Frame(newest, false)}
	w.grant(m, id, 0, reply.Encode())
	return 0
}

// The faulty host takes part, so the chain grows. Its drip lets the laggard's Core gain on that.
func TestADripWhileTheChainGrows(t *testing.T) {
	testsize.OnlyLong(t)
	attempt := func(seed uint64, fault func(*World) Fault) (took time.Duration, asked bool) {
		config := sixOf(6, seed)
		config.Genesis.Params.Depth = 32 // The feed trails by a second, and peers must still have that checkpoint.
		w := laggardsWorld(t, config, 5*time.Second)
		toLaggard := fault(w)
		send := func(m Message) {
			if m.To == laggard {
				toLaggard.Send(m)
			} else {
				w.Inject(m)
			}
		}
		w.Corrupt(faulty, Fault{Send: send, Receive: func(m Message) { asked = asked || asksForCheckpoint(m) }})
		w.Every(200*time.Millisecond, func() { w.Submit(0, fmt.Sprint("load ", w.Now())) })
		w.Start(laggard)
		took = w.await(t, func() bool { return w.Counts().Checkpoints > 0 })
		return took, asked
	}
	// To draw the faulty host for the checkpoint costs a turn, with or without a drip. So no world that is compared has that draw.
	rejoin := func(fault func(*World) Fault) time.Duration {
		for seed := uint64(1); ; seed++ {
			if took, asked := attempt(seed, fault); !asked {
				return took
			}
		}
	}
	mute := rejoin(func(*World) Fault { return Mute() })
	for _, interval := range []time.Duration{800 * time.Millisecond, 50 * time.Millisecond} {
		drip := rejoin(func(w *World) Fault { return dripBlocks(w, interval) })
		requireAtMostTwice(t, mute, drip, fmt.Sprint("a block every ", interval))
	}
}

// dripPieces is mute, but answers each request for a piece of a checkpoint with zeros, after some time.
func dripPieces(w *World, after time.Duration) Fault {
	fault := Mute()
	fault.Receive = func(m Message) {
		id, body := decodeRequest(m)
		if _, found := body.(mesh.CheckpointRequest); found {
			w.grant(m, id, after, make([]byte, tuning.ReplyBytes))
		}
	}
	return fault
}

// restartUntilAsked restarts the laggard until the first whom it asks for a checkpoint is the faulty host.
func restartUntilAsked(t *testing.T, w *World) {
	var asked []crypto.PublicKey
	w.hosts[laggard].flaw = func(out *machine.Output) {
		for _, send := range out.Sends {
			_, body := decodeRequest(Message{Channel: mesh.Channel, Bytes: send.Bytes})
			if _, found := body.(mesh.CheckpointRequest); found {
				asked = append(asked, send.To)
			}
		}
	}
	for !slices.Contains(asked, chaintest.Key(faulty)) {
		asked = nil
		w.Crash(laggard)
		w.Start(laggard)
		w.await(t, func() bool { return asked != nil })
	}
}

// At this depth a checkpoint may have four pieces.
func TestADrippedCheckpoint(t *testing.T) {
	testsize.OnlyLong(t)
	rejoin := func(fault func(*World) Fault) time.Duration {
		config := sixOf(6, 1)
		config.Genesis.Params.Depth = 400
		config.Delay = 2 * time.Millisecond
		config.Patience = time.Hour // The laggard is kept from its checkpoint for a while.
		w := laggardsWorld(t, config, 0)
		w.Corrupt(faulty, fault(w))
		restartUntilAsked(t, w)
		return w.rescue(t)
	}
	mute := rejoin(func(*World) Fault { return Mute() })
	for _, after := range []time.Duration{9 * time.Second, tuning.CheckpointTurn * 9 / 10} {
		drip := rejoin(func(w *World) Fault { return dripPieces(w, after) })
		requireAtMostTwice(t, mute, drip, fmt.Sprint("a piece after ", after))
	}
}

// Hosts 6 and 7 leave. The first is faulty, and hands 20 MB of junk to host 0.
func TestAnEjectedValidatorsJunk(t *testing.T) {
	pause := func(junkBytes int) (client, leaver time.Duration) {
		config := sixOf(8, 1)
		config.Genesis = chaintest.Genesis(8)
		config.Genesis.Interval = time.Second
		config.Genesis.MaxBlockBytes = 5 << 20
		w := newWorld(t, config)
		w.Corrupt(6, Mute())
		w.up(t, 0, 1, 2, 3, 4, 5, 7)
		w.change(t, chaintest.UpTo(6)...)
		handOver := func(from int, id mesh.RequestID, txs ...string) {
			request := mesh.EncodeRequest(id, mesh.SubmitRequest{Transactions: txs})
			w.Inject(Message{Channel: mesh.Channel, From: from, To: 0, Bytes: request})
			require.NoError(t, w.Run(50*time.Millisecond))
		}
		for id := range mesh.RequestID(20) {
			var junk []string
			for len(junk)*junkBytes < tuning.ReplyBytes*3/4 && junkBytes > 0 {
				junk = append(junk, fmt.Sprintf("%-*s", junkBytes, fmt.Sprint(id, len(junk))))
			}
			handOver(6, id, junk...)
		}
		for range 5 {
			client = max(client, w.commit(t))
		}
		handOver(7, 0, "left over")
		return client, w.await(t, func() bool { return w.Ordered("left over") })
	}
	muteClient, muteLeaver := pause(0)
	for _, size := range []int{4 << 10, 64 << 10, 256 << 10} {
		client, leaver := pause(size)
		requireAtMostTwice(t, muteClient, client, fmt.Sprintf("a client's transaction behind junk of %d bytes", size))
		requireAtMostTwice(t, muteLeaver, leaver, fmt.Sprintf("an honest leaver's behind junk of %d bytes", size))
	}
}

// The faulty host answers a leaver's inquiry at once, and each batch late. It keeps what it gets, as it always could.
func TestASlowTakerOfLeftovers(t *testing.T) {
	testsize.OnlyLong(t)
	const leaver = 6
	pause := func(seed uint64, after time.Duration) (took time.Duration, asked bool) {
		config := sixOf(7, seed)
		config.Genesis = chaintest.Genesis(7)
		config.Patience = time.Hour
		w := newWorld(t, config)
		kept := make(map[string]bool)
		fault := Mute()
		fault.Receive = func(m Message) {
			id, body := decodeRequest(m)
			batch, found := body.(mesh.SubmitRequest)
			asked = asked || found
			if !found || after == never {
				return
			}
			w.grant(m, id, after*time.Duration(min(len(batch.Transactions), 1)), nil)
			for _, tx := range batch.Transactions {
				kept[tx] = true
			}
		}
		w.Corrupt(faulty, Fault{})
		w.up(t, chaintest.UpTo(7)...)
		// The leaver's Core is given nothing, so all that it accepts is left over.
		w.hosts[leaver].flaw = func(out *machine.Output) { out.Core.Propose = nil }
		var txs []string
		for i := range 24 {
			txs = append(txs, fmt.Sprintf("%-250000d", i))
			w.Submit(leaver, txs[i])
		}
		w.change(t, chaintest.UpTo(6)...)
		w.Corrupt(faulty, fault)
		took = w.await(t, func() bool {
			return !slices.ContainsFunc(txs, func(tx string) bool { return !kept[tx] && !w.Ordered(tx) })
		})
		return took, asked
	}
	// The leaver draws whom it asks, so this looks for a seed that draws the faulty host.
	var seed uint64
	var mute time.Duration
	for asked := false; !asked; {
		seed++
		mute, asked = pause(seed, never)
	}
	for _, after := range []time.Duration{tuning.HandOverTimeout * 9 / 10, tuning.InquiryTime * 9 / 10} {
		slow, _ := pause(seed, after)
		requireAtMostTwice(t, mute, slow, fmt.Sprint("a batch after ", after))
	}
}

// Host 6 is new, and its first source is faulty. That shows the newest header truly, and is slow with all else.
func TestASlowSource(t *testing.T) {
	for _, snapshot := range []bool{false, true} {
		catchUp := func(delay time.Duration) time.Duration {
			config := sixOf(7, 1)
			config.Sources = map[int][]int{6: {faulty, 0}}
			w := newWorld(t, config)
			w.up(t, chaintest.UpTo(6)...)
			w.grow(t, 30)
			w.Corrupt(faulty, Fault{SourceDelay: delay})
			if snapshot {
				w.Restore(6)
			}
			w.Start(6)
			return w.await(t, func() bool { return w.HeightOf(6) == w.Height() })
		}
		mute := catchUp(never)
		for _, delay := range []time.Duration{30 * time.Millisecond, 200 * time.Millisecond, 2 * time.Second} {
			requireAtMostTwice(t, mute, catchUp(delay), fmt.Sprintf("a piece after %v, from a snapshot %t", delay, snapshot))
		}
	}
}

// The laggard has applied its blocks, but missed their votes, so it needs the headers from a peer.
func TestASlowSenderOfHeaders(t *testing.T) {
	catchUp := func(fault func(*World) Fault) (worst time.Duration) {
		for host := range 5 { // One of them is the first that the laggard asks.
			w := newWorld(t, sixOf(6, 1))
			w.up(t, chaintest.UpTo(6)...)
			h := w.hosts[laggard]
			h.deaf = func(m Message) bool { return m.Channel == mesh.Channel }
			w.grow(t, 10)
			require.NoError(t, w.Run(time.Second))
			require.Len(t, h.process.state.Unsigned, 10)
			w.Corrupt(host, fault(w))
			h.deaf = nil
			worst = max(worst, w.await(t, func() bool { return w.HeightOf(laggard) == w.Height() }))
		}
		return worst
	}
	// It answers probes at once, and then sends a byte at a time.
	var dripped int
	drip := func(w *World) Fault {
		return Fault{Send: func(m Message) {
			reply, err := mesh.DecodeReply(m.Bytes)
			const oneHeader = 1000
			if m.Channel != mesh.Channel || err != nil || len(reply.Content) < oneHeader {
				w.Inject(m)
				return
			}
			feed, err := mesh.DecodeFeedReply(reply.Content)
			require.NoError(t, err)
			little := mesh.FeedReply{Next: format.FeedCursor{Query: format.Query{From: 1}}, Pieces: feed.Pieces[:1]}
			w.grant(Message{From: m.To, To: m.From}, reply.ID, 400*time.Millisecond, little.Encode())
			dripped++
		}}
	}
	requireAtMostTwice(t, catchUp(func(*World) Fault { return Mute() }), catchUp(drip), "a byte of the headers")
	require.Positive(t, dripped)
}
