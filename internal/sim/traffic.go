package sim

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// heartbeatRate is the bytes per second that one validator may send to another
// with no block to show for them: about five statuses.
const heartbeatRate = 1 << 10

// traffic is what honest validators had to send.
type traffic struct {
	logged map[dag.Ref]bool
	made   []int64 // by author: the bytes of its blocks among them
	total  int64
	short  int64 // like total, as short blocks
}

func (t *traffic) log(c *dag.Committee, entries []engine.Entry) {
	for _, e := range entries {
		if b, ok := e.Record.(wire.Block); ok && !t.logged[b.Ref()] {
			t.logged[b.Ref()] = true
			t.made[b.Ref().Author] += int64(len(b.Bytes()))
			t.total += int64(len(b.Bytes()))
			t.short += int64(wire.ShortSize(c, b.Block))
		}
	}
}

func (t *traffic) madeByPeers(a dag.Author) int64 { return t.total - t.made[a] }

func (o *oracle) checkTraffic() {
	var sent, least int64
	peers := int64(o.cast.Size() - 1)
	for _, n := range o.honest() {
		sent += o.result.Sent[n.author]
		least += peers * int64(heartbeatRate*o.now.Seconds())
	}
	least += peers * o.traffic.short
	o.result.BytesRatio = float64(sent) / float64(max(least, 1))
	if o.MaxBytesRatio > 0 && o.result.BytesRatio > o.MaxBytesRatio {
		o.fail(ErrTraffic, "honest validators sent %d bytes, %.2f times the %d needed", sent, o.result.BytesRatio, least)
	}
}
