package chain

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// serveSnapshots adds the routes of a [SnapshotSource].
func (h *handler) serveSnapshots(mux *http.ServeMux) {
	places := make(requestPlaces, tuning.MaxSnapshotRequests)
	mux.HandleFunc("GET /snapshots", h.route(func(w http.ResponseWriter, r *http.Request) error {
		return h.answerSnapshotQuery(w, r, format.SnapshotQuery{})
	}))
	mux.HandleFunc("GET /snapshots/{id}/{part}", h.route(func(w http.ResponseWriter, r *http.Request) error {
		q, err := parseSnapshotQuery(r.PathValue("id"), r.PathValue("part"))
		if err != nil {
			return err
		}
		entered := places.enter(r.Context(), tuning.AdmitTimeout)
		if !entered {
			return errNoPlace
		}
		defer places.leave()
		return h.answerSnapshotQuery(w, r, q)
	}))
}

func parseSnapshotQuery(id, part string) (q format.SnapshotQuery, _ error) {
	if err := q.ID.UnmarshalText([]byte(id)); err != nil {
		return q, fmt.Errorf("%w: %w", errBadQuery, err)
	}
	if q.ForCatalog() {
		return q, fmt.Errorf("%w: no snapshot has the id zero", errBadQuery)
	}
	number, err := strconv.ParseUint(part, 10, 32)
	if err != nil {
		return q, fmt.Errorf("%w: the part must be a number below 2^32", errBadQuery)
	}
	q.Part = uint32(number)
	return q, nil
}

func (h *handler) answerSnapshotQuery(w http.ResponseWriter, r *http.Request, q format.SnapshotQuery) error {
	if _, err := parseDurations(r.URL.Query()); err != nil {
		return err
	}
	ctx, cancel := h.shutdowns.bind(r)
	defer cancel()
	content, err := askForSnapshots(ctx, h.source, q)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(content)))
	out := &feedResponse{ctx: ctx, w: w, control: http.NewResponseController(w)}
	defer out.interruptWrites()()
	for chunk := range slices.Chunk(content, tuning.TransferBytes) {
		out.write(chunk)
	}
	return nil
}
