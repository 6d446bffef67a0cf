// Package rtt gives the round-trip times between regions, estimated or read from a
// CSV file, for the examples that model a wide-area network.
package rtt

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Delays are round-trip times between regions, in milliseconds, row to column.
type Delays struct {
	Source   string
	Regions  []string
	p50, p90 [][]float64
}

// Region returns the index in Regions of where a validator sits.
func (d *Delays) Region(a dag.Author) int { return int(a) % len(d.Regions) }

// Median returns a one-way delay without jitter: half the median round trip.
func (d *Delays) Median(from, to dag.Author) time.Duration {
	return time.Duration(d.p50[d.Region(from)][d.Region(to)] / 2 * float64(time.Millisecond))
}

// Draw returns a one-way delay: normal, with half the round trip's percentiles.
func (d *Delays) Draw(rng *rand.Rand, from, to dag.Author) time.Duration {
	const z90 = 1.28
	p50 := d.p50[d.Region(from)][d.Region(to)]
	p90 := d.p90[d.Region(from)][d.Region(to)]
	oneWay := (p50 + rng.NormFloat64()*(p90-p50)/z90) / 2
	return time.Duration(max(oneWay, 0) * float64(time.Millisecond))
}

// Load reads the medians and, if given, the 90th percentiles. Without p50File it
// returns estimates.
func Load(p50File, p90File string) (*Delays, error) {
	if p50File == "" {
		return estimate(), nil
	}
	p50, err := readMatrix(p50File)
	if err != nil {
		return nil, err
	}
	d := &Delays{Source: "delays from a file", Regions: p50.regions, p50: p50.cells, p90: p50.cells}
	if p90File == "" {
		return d, nil
	}
	p90, err := readMatrix(p90File)
	if err != nil {
		return nil, err
	}
	d.p90, err = p90.inOrder(d.Regions)
	if err != nil {
		return nil, fmt.Errorf("%s does not match %s: %w", p90File, p50File, err)
	}
	for i, from := range d.Regions {
		for j, to := range d.Regions {
			if d.p90[i][j] < d.p50[i][j] {
				return nil, fmt.Errorf("%s: from %q to %q, the 90th percentile %g is below the median %g",
					p90File, from, to, d.p90[i][j], d.p50[i][j])
			}
		}
	}
	return d, nil
}

// estimate derives delays between the paper's regions from their distances.
func estimate() *Delays {
	const (
		earthRadius = 6371  // km
		perKm       = 0.014 // ms there and back: light in fiber, on a route 1.4 times the distance
		local       = 3     // ms
		jitter      = 1.04  // p90 over p50
	)
	places := []struct {
		name                string
		latitude, longitude float64
	}{
		{"N. Virginia", 39.0, -77.5}, {"Oregon", 45.8, -119.7}, {"Montreal", 45.5, -73.6},
		{"Frankfurt", 50.1, 8.7}, {"Ireland", 53.3, -6.3}, {"London", 51.5, -0.1}, {"Paris", 48.9, 2.4},
		{"Stockholm", 59.3, 18.1}, {"Mumbai", 19.1, 72.9}, {"Singapore", 1.4, 103.8},
		{"Sydney", -33.9, 151.2}, {"Tokyo", 35.7, 139.7}, {"Seoul", 37.6, 127.0},
	}
	d := &Delays{Source: "delays estimated from distances"}
	for _, a := range places {
		var p50, p90 []float64
		for _, b := range places {
			sinA, cosA := math.Sincos(a.latitude * math.Pi / 180)
			sinB, cosB := math.Sincos(b.latitude * math.Pi / 180)
			angle := math.Acos(min(sinA*sinB+cosA*cosB*math.Cos((a.longitude-b.longitude)*math.Pi/180), 1))
			rtt := local + perKm*earthRadius*angle
			p50 = append(p50, rtt)
			p90 = append(p90, rtt*jitter)
		}
		d.Regions = append(d.Regions, a.name)
		d.p50 = append(d.p50, p50)
		d.p90 = append(d.p90, p90)
	}
	return d
}
