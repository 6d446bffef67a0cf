package machine

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A download gets the checkpoint of the commit at a place from one peer, piece by piece. The deadline is for the whole
// checkpoint, so a peer that sends pieces slowly costs no more time than a peer that sends none.
type download struct {
	peer     crypto.PublicKey
	at       format.Place
	deadline time.Time

	call  *mesh.Call
	bytes consensus.Checkpoint
	// complete is set once the bytes are verified. horizon is then the horizon of the checkpoint.
	complete bool
	horizon  dag.Round
}

// advance takes any piece that has come, and asks for the next.
func (d *download) advance(now time.Time, network *mesh.Mesh) error {
	if d.call != nil {
		if !d.call.Done() {
			return nil
		}
		err := d.takePiece()
		if err != nil || d.complete {
			return err
		}
	}
	request := mesh.CheckpointRequest{Epoch: d.at.Epoch.Number, Commit: d.at.Commit, Offset: uint32(len(d.bytes))}
	d.call = network.Call(now, d.peer, request)
	return nil
}

func (d *download) takePiece() error {
	piece, err := d.call.Result()
	if err != nil {
		return err
	}
	committee := d.at.Epoch.Committee
	blocks := int64(committee.Size()) * int64(committee.Params().Depth)
	limit := tuning.ReplyBytes + tuning.CheckpointBytesPerBlock*blocks
	if int64(len(d.bytes)+len(piece)) > limit {
		return fmt.Errorf("the checkpoint has more than %d bytes", limit)
	}
	d.bytes = append(d.bytes, piece...)
	if len(piece) == tuning.ReplyBytes {
		return nil
	}
	checkpoint, err := wire.VerifyCheckpoint(committee, d.bytes)
	if err != nil {
		return err
	}
	if index := consensus.Index(checkpoint.Last().Index); index != d.at.Commit {
		return fmt.Errorf("the checkpoint is of commit %d, not %d", index, d.at.Commit)
	}
	d.complete = true
	d.horizon = checkpoint.Last().Horizon(committee)
	return nil
}
