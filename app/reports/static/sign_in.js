// Trades the key for a cookie, so that the key is in no URL and is not kept.

document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const headers = { Authorization: `Bearer ${document.querySelector("input").value}` };
  const response = await fetch(event.target.dataset.session, { method: "POST", headers }).catch(() => null);
  if (response?.ok) {
    location.reload();
  } else {
    document.querySelector(".notice").hidden = false;
  }
});
