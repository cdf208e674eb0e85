// Draws the charts. While the job runs, each event fetches the page again, so the server alone decides what it shows.

const REFRESH_MILLISECONDS = 700; // events can come faster than the charts are worth drawing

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

function drawCharts() {
  for (const element of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(element.dataset.chart);
    Plotly.newPlot(element, data, { ...layout, template }, { responsive: true, displayModeBar: false });
  }
}

function jobIsUnfinished() {
  return ["queued", "running"].includes(document.querySelector("main").dataset.status);
}

async function refreshPage() {
  const response = await fetch(location.href);
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  document.querySelectorAll(".chart").forEach((element) => Plotly.purge(element));
  document.querySelector("main").replaceWith(page.querySelector("main"));
  drawCharts();
}

async function followJob() {
  const events = new EventSource("events");
  let isStale = false;
  const markStale = () => {
    isStale = true;
  };
  for (const name of ["progress", "succeeded", "failed", "cancelled"]) events.addEventListener(name, markStale);

  while (jobIsUnfinished()) {
    await new Promise((resume) => setTimeout(resume, REFRESH_MILLISECONDS));
    // If the stream has closed for good, the page is polled instead.
    if (isStale || events.readyState === EventSource.CLOSED) {
      isStale = false;
      await refreshPage().catch(markStale);
    }
  }
  events.close();
}

drawCharts();
if (jobIsUnfinished()) followJob();
