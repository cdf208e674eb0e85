// Draws the charts. While the job runs, each event fetches the page again, so the server alone decides what it shows.

const axis = {
  gridcolor: "#e9edf2",
  zerolinecolor: "#b8c2ce",
  automargin: true,
  exponentformat: "SI",
  minorloglabels: "complete",
  title: { standoff: 8 },
};
const template = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#44505e" },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    bargap: 0.25,
    xaxis: axis,
    yaxis: axis,
  },
};

function draw() {
  for (const element of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(element.dataset.chart);
    Plotly.newPlot(element, data, { ...layout, template }, { responsive: true, displayModeBar: false });
  }
}

const isLive = () => ["queued", "running"].includes(document.querySelector("main").dataset.status);

async function refresh() {
  const reply = await fetch(location.href);
  if (!reply.ok) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  document.querySelectorAll(".chart").forEach((element) => Plotly.purge(element));
  document.querySelector("main").replaceWith(page.querySelector("main"));
  draw();
}

async function follow() {
  const events = new EventSource("events");
  let stale = false;
  for (const name of ["progress", "succeeded", "failed", "cancelled"]) events.addEventListener(name, () => (stale = true));
  while (isLive()) {
    await new Promise((resume) => setTimeout(resume, 700));
    if (stale || events.readyState === EventSource.CLOSED) {
      stale = false;
      await refresh().catch(() => (stale = true));
    }
  }
  events.close();
}

draw();
if (isLive()) follow();
